PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install example test lint clean

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

example: install
	$(BIN)/lsvcmm fit example_data/otu.biom example_data/meta.tsv \
		--formula '~ genotype * diagnosis + sex' --reference genotype=WT --report -o example_results

test: install
	$(BIN)/python -m pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) example_results dist
