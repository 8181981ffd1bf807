PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint bench soak paper

demo: .venv/.installed
	$(BIN)/arqon-demo $(ARGS)

test: lint
	$(BIN)/pytest $(ARGS)

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/.installed
	$(BIN)/python -m benchmarks.soak $(ARGS)

paper: .venv/.developing
	$(BIN)/python -m benchmarks.paper $(ARGS)

# Warming up compiles the scheduler, so that the first start is as quick as any.
.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) -e .
	$(BIN)/python -c 'from arqond.jobs import admission, schedule; admission.warm_up(); schedule.warm_up()'
	touch $@

.venv/.developing: .venv/.installed
	$(PIP) -e '.[dev]'
	touch $@
