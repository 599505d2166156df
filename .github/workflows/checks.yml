name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  nox:
    name: ${{ matrix.session }}, Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11"]
        session:
          - backend(numpy)
          - backend(torch32)
          - backend(torch64)
          - backend(strict)
          - backend(cupy)
          - backend(cupy32)
          - lowest
          - lint
          - package
          - docs
          - coverage
        include:
          - python: "3.14"  # the newest for which the pinned PyTorch has a wheel
            session: backend(numpy)
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install nox
      - run: python -m nox -s "${{ matrix.session }}"
