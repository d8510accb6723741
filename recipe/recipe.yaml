# `make conda` builds and tests this. The version and the requirements follow pyproject.toml, and a test holds that.
package:
  name: lsvcmm
  version: 0.4.0

source:
  path: ..

build:
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - lsvcmm = lsvcmm_cli.commands.main:run

requirements:
  host:
    - python >=3.11,<3.15
    - hatchling >=1.27
    - pip
  run:
    - python >=3.11,<3.15
    - biom-format >=2.1.17
    - click >=8.1.8
    - formulaic >=1.1,<2
    - h5py >=3.11
    - jinja2 >=3.1
    - matplotlib-base >=3.8.4
    - msgspec >=0.19
    - numba >=0.61
    - numpy >=2.0
    - pandas >=2.2.2
    - python-calamine >=0.4
    - rich >=13
    - scikit-bio >=0.7
    - scipy >=1.13.1
    - threadpoolctl >=3.5

tests:
  - files:
      source:
        - example_data/otu.biom
        - example_data/meta.tsv
    script:
      - lsvcmm fit example_data/otu.biom example_data/meta.tsv --formula '~ genotype' --cluster cage --community --report -o results
      - grep -q Otu0018 results/findings.tsv
      - test -s results/report.html

about:
  summary: "Longitudinal microbiome differential abundance: which taxa differ, when, and by how much"
  license: MIT
  license_file: LICENSE
