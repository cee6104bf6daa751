name: CI

on:
  push:
    branches: [main]
  pull_request:

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    env:
      PYSMOOTH_CACHE: /home/runner/stan-programs
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: mamba-org/setup-micromamba@v2  # with it, .ci/run installs CmdStan from conda-forge
        with:
          init-shell: none
      # Each executable is named by its code and its CmdStan, so an older cache does no harm.
      - uses: actions/cache@v4
        with:
          path: ${{ env.PYSMOOTH_CACHE }}
          key: stan-${{ runner.os }}-${{ hashFiles('stan/**', 'tests/engines/test_stan_*.py') }}
          restore-keys: stan-${{ runner.os }}-
      - run: micromamba --version  # fail, rather than skip CmdStan, if it is not on the path
      - run: bash .ci/run

  lowest-versions:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: |
          python -m pip install uv
          uv venv
          uv pip install --resolution lowest-direct --editable ".[test]"
          .venv/bin/pytest -q -n 2
