PYTHON ?= python3
BIN := .venv/bin
# Bytecode is written on first import instead, for the few modules that are used.
INSTALL := install --quiet --disable-pip-version-check --no-compile
PIP := $(BIN)/pip $(INSTALL) -c constraints.txt
# SeQUeNCe needs a later Python than the project does, so it has an environment of its own.
REFEREE := .venv/referee
unexport PYTHONDONTWRITEBYTECODE

# The tests run in lanes, side by side. Those with real processes mostly wait for the wall clock,
# and the others get the processor time that is left.
TESTBED := tests/stubs tests/agents
SERVICE := tests/daemon tests/operations tests/page tests/compatibility
STUDIES := tests/simulation tests/benchmarks
# These fetch packages on every run, so only CI and `make test-packaging` run them.
PACKAGING := tests/packaging
JAVASCRIPT := examples/javascript
PYTEST := $(BIN)/pytest -q -p no:cacheprovider
IDLE_PYTEST := nice -n 19 $(PYTEST) --timeout 3600
LANES := test-testbed test-service test-studies test-logic

.PHONY: demo test $(LANES) test-packaging lint bench soak paper referee

demo: .venv/.compiled
	$(BIN)/arqon-demo $(ARGS)

test:
	@echo 'Each lane prints its result when it ends, within a few minutes.'
	@$(MAKE) --no-print-directory --jobs --keep-going --output-sync lint $(LANES)

$(LANES) test-packaging: .venv/.developing .venv/.compiled

test-testbed:
	$(PYTEST) $(TESTBED)

test-service: $(if $(shell command -v npm),$(JAVASCRIPT)/node_modules/.installed)
	$(PYTEST) $(SERVICE)

test-studies:
	$(IDLE_PYTEST) $(STUDIES)

test-logic:
	$(IDLE_PYTEST) $(addprefix --ignore=,$(TESTBED) $(SERVICE) $(STUDIES) $(PACKAGING))

test-packaging:
	$(PYTEST) $(PACKAGING)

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

referee: .venv/.compiled $(REFEREE)/.installed
	$(BIN)/python -m benchmarks.referee --python $(REFEREE)/bin/python $(ARGS)

$(REFEREE)/.installed: benchmarks/referee/requirements.txt
	python=$$(benchmarks/referee/find-python) && "$$python" -m venv --clear $(REFEREE)
	$(REFEREE)/bin/pip $(INSTALL) --no-deps -r $<
	touch $@

# zeromq brings its compiled library with it, so no install script has to run.
$(JAVASCRIPT)/node_modules/.installed: $(JAVASCRIPT)/package.json
	cd $(JAVASCRIPT) && npm install --ignore-scripts --no-audit --no-fund --loglevel=error
	touch $@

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
