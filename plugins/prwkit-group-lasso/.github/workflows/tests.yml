name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  nox:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        backend: [numpy, strict, cupy, torch32, torch64]
    env:
      PRWKIT: ./prwkit
    steps:
      - uses: actions/checkout@v6
      - uses: actions/checkout@v6
        with:
          repository: ${{ vars.PRWKIT_REPOSITORY }}  # owner/name of a copy of prwkit, until it is on an index
          path: prwkit
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install nox
      - run: python -m nox -s "tests(${{ matrix.backend }})"
