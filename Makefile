PYTHON ?= python3
BIN := .venv/bin
# Bytecode is written on first import instead, for the few modules that are used.
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt
unexport PYTHONDONTWRITEBYTECODE

# Tests with real processes mostly wait for the wall clock, so they run in two lanes, and the rest
# gets the processor time that they leave.
TESTBED := tests/stubs tests/agents tests/page
SERVICE := tests/daemon tests/operations tests/simulation/test_against_daemon.py
PYTEST := $(BIN)/pytest -q -p no:cacheprovider

.PHONY: demo test test-testbed test-service test-logic lint bench soak paper

demo: .venv/.compiled
	$(BIN)/arqon-demo $(ARGS)

test:
	$(MAKE) --no-print-directory --jobs --keep-going --output-sync \
		lint test-logic test-testbed test-service

test-testbed: .venv/.developing .venv/.compiled
	$(PYTEST) $(TESTBED)

test-service: .venv/.developing .venv/.compiled
	$(PYTEST) $(SERVICE)

test-logic: .venv/.developing .venv/.compiled
	nice -n 19 $(PYTEST) $(addprefix --ignore=,$(TESTBED) $(SERVICE))

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	nice -n 19 $(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.compiled
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/.compiled
	$(BIN)/python -m benchmarks.soak $(ARGS)

paper: .venv/.developing .venv/.compiled
	$(BIN)/python -m benchmarks.paper $(ARGS)

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

.venv/.developing: .venv/.installed
	$(PIP) -e '.[dev]'
	touch $@

# Warming up compiles the scheduler, so that the first start is as quick as any.
.venv/.compiled: .venv/.installed
	$(BIN)/python -c 'from arqond.jobs import admission, schedule; admission.warm_up(); schedule.warm_up()'
	touch $@
