# For the workflows. No public channel has lsvcmm, so build it with `make conda`, and put that folder's full path here.
name: lsvcmm
channels:
  - file:///path/to/lsvcmm/dist/conda
  - conda-forge
  - nodefaults
dependencies:
  - lsvcmm=0.4.0
