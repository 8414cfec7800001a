name: The README's two commands

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  fresh-machine:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - name: Regenerate the paper
        run: python run_all.py
      - name: Check that every table is as committed
        run: git diff --exit-code -- "figures/*.csv" "figures/*.tex"
      - name: Put back the committed notebooks, for the tests to compare with
        run: git checkout -- .
      - name: Run the tests
        run: python run_all.py test
