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
      CMDSTAN_VERSION: 2.37.0
      PYSMOOTH_REQUIRE_CMDSTAN: 1  # fail, rather than skip, if CmdStan is not found
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/cache@v4
        with:
          path: ~/.cmdstan
          key: cmdstan-${{ runner.os }}-${{ env.CMDSTAN_VERSION }}
      - name: Install CmdStan
        run: |
          python -m pip install cmdstanpy
          python -m cmdstanpy.install_cmdstan --version "$CMDSTAN_VERSION" --cores 2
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
