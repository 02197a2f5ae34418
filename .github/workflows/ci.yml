# This runs tox's environments. It has not yet been run on GitHub Actions.
name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  tox:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.12", env: test }
          - { python: "3.10", env: oldestdeps }
          - { python: "3.12", env: style }
          - { python: "3.12", env: docs }
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # setuptools_scm takes the version from the history
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install tox
      - run: tox -e ${{ matrix.env }}
