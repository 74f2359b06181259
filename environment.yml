# The dependencies are listed once, in pyproject.toml, and pinned in constraints.txt.
name: twophase
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[course,book,dev]
