# Each target sets up what it needs in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of interpreters, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE
LOWEST := .venv-lowest
# Three at a time, since many wait. A file's tests stay together, for the sake of their fixtures.
JOBS := 3
PLAIN := --quiet --numprocesses $(JOBS) --dist loadfile --ignore tests/containers --ignore tests/browser
QUICK := $(PLAIN) -m 'not slow'
NUMERICS := tests/node_agent tests/coordinator/model

.PHONY: demo check test test-containers test-numerics lowest lint bench chaos

demo: .venv/has-fadenum
	$(BIN)/fadenum run

check: lint
	$(BIN)/pytest $(QUICK)

# The container tests leave a core free, on which `make --jobs=2` runs the numerical ones.
test: test-containers test-numerics
	$(BIN)/pytest $(PLAIN) $(addprefix --ignore ,$(NUMERICS))

test-containers: .venv/has-test
	$(BIN)/pytest tests/containers tests/browser

test-numerics: .venv/has-test
	$(BIN)/pytest --quiet $(NUMERICS)

# The quick tests, with each library at its lower bound. Those have wheels for Python 3.11.
lowest: $(LOWEST)/has-test
	$(LOWEST)/bin/pytest $(QUICK) --numprocesses $(or $(LOWEST_JOBS),$(JOBS))

lint: .venv/has-lint .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

chaos: .venv/has-fadenum
	$(BIN)/python -m tests.chaos --runs $(or $(RUNS),500) --seed $(or $(SEED),1)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fadenum needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(LOWEST)/has-test: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py >$(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --only-binary :all: --constraint $(LOWEST)/pins.txt --editable '.[test]'
	touch $@

.venv/has-fadenum: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
