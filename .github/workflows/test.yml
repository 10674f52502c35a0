# This workflow has not been run yet. The real audio is not in the repository, so the tests on it are skipped.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", versions: lowest }
          - { os: ubuntu-latest, python: "3.x", versions: newest }
          # The other tests need Linux's virtual microphone or /proc. PyTorch is small on macOS.
          - { os: macos-latest, python: "3.13", versions: pinned, tests: --distil tests/engine tests/training }
          # The daemon, and so the demo, does not run on Windows.
          - { os: windows-latest, python: "3.13", versions: pinned, tests: tests/engine }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      PYTHON: python
      VERSIONS: ${{ matrix.versions }}
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: scripts/demo --speed 0
        if: runner.os != 'Windows'
      - run: CI= scripts/test ${{ matrix.tests }}

  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: scripts/lint
