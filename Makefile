PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test slow lint studies benchmarks

demo: $(VENV)/has-examples
	$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "not slow and not study"

slow: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "slow and not study"

studies: $(VENV)/has-test
	$(BIN)/pytest -q -m study

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/has-benchmarks
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/joint.py
	$(BIN)/python benchmarks/covering.py
	$(BIN)/python benchmarks/answers.py
	$(BIN)/python benchmarks/checking.py
	$(BIN)/python benchmarks/observations.py
	$(BIN)/python benchmarks/usual_tools.py
	$(BIN)/python benchmarks/dependence.py
	$(BIN)/python benchmarks/usual_dependence.py
	$(BIN)/python benchmarks/honesty.py
	$(BIN)/python benchmarks/serving.py
	$(BIN)/python benchmarks/margins.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/accuracy.py --panel wide
	$(BIN)/python benchmarks/accuracy.py --panel unseen
	$(BIN)/python benchmarks/recipes.py
	$(BIN)/python benchmarks/laplace.py
	$(BIN)/python benchmarks/joint_in_stan.py
	$(BIN)/python benchmarks/stan_programs.py
	$(BIN)/python benchmarks/reading.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each target installs only the extra that it needs.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
