# This builds the wheels with zig, and tests each on its own system. It has not yet been run on
# GitHub Actions.
name: Wheels
on:
  workflow_dispatch:
  push:
    tags: ["*"]
permissions:
  contents: read
jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # setuptools_scm takes the version from the history
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: mamba-org/setup-micromamba@v2
      - run: pip install build && python tools/build_wheels.py -o dist
      - uses: actions/upload-artifact@v4
        with:
          name: wheels
          path: dist/*.whl
  test:
    needs: build
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v4
        with:
          name: wheels
          path: dist
      - run: pip install --no-index --no-deps --find-links dist astrofix_ccd
      - run: pip install "astrofix_ccd[test]" # which is installed, so this adds only what it needs
      - run: pytest -n auto tests
