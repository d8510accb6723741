PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP_FLAGS ?=
PIP_INSTALL = $(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable
WORKERS ?= auto
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses $(WORKERS) --dist worksteal

.PHONY: install example quick test lint manual conda clean

install: $(VENV)/installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(PIP_INSTALL) .
	touch $@

$(VENV)/installed-test: pyproject.toml | $(BIN)/python
	$(PIP_INSTALL) '.[test]'
	touch $(VENV)/installed $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(PIP_INSTALL) '.[dev]'
	touch $(VENV)/installed $(VENV)/installed-test $@

example: install
	$(BIN)/lsvcmm fit example_data/otu.biom example_data/meta.tsv \
		--formula '~ genotype * diagnosis + sex' --reference genotype=WT --cluster cage --report -o example_results

quick: $(VENV)/installed-test
	$(PYTEST) -m 'not slow'

test: $(VENV)/installed-test
	$(PYTEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

manual: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict

# It needs rattler-build, from conda-forge.
conda:
	rattler-build build --recipe recipe --channel conda-forge --output-dir dist/conda

clean:
	rm -rf $(VENV) example_results dist site
