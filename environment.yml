# STIR together with petmr-plugins. In this folder: conda env create -f environment.yml
name: petmr
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - stir>=6.3.1,<7
  - pip
  - pip:
      - .
