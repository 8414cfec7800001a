name: scdesign
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - "--only-binary=:all:"
      - -r requirements.txt
      - -r requirements/lab.txt
      - -e .
