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

# pip leaves the core to the target `core`, which can then run beside it.
INSTALL := FADENUM_UNCOMPILED=1 $(BIN)/pip install --quiet --editable
BUILD := $(BIN)/python -m compiling.build

.PHONY: demo core core-if-possible checked-core check test test-containers test-numerics test-others lowest lint bench chaos

demo:
	@$(MAKE) --no-print-directory --jobs=2 .venv/has-fadenum core-if-possible
	$(BIN)/fadenum run

# Compiles what has changed, which takes a moment if nothing has.
core: .venv/has-cython
	$(BUILD)

core-if-possible: .venv/has-cython
	$(BUILD) || true

# With bounds checks, in a folder of its own.
checked-core: .venv/has-cython
	$(BUILD) --checked --work build/checked-work

check: lint core
	$(BIN)/pytest $(QUICK)

# The container tests leave a core free, on which `make --jobs=2` runs the others.
test: test-containers test-numerics test-others

test-containers: .venv/has-test core
	$(BIN)/pytest tests/containers tests/browser

test-numerics: .venv/has-test checked-core
	FADENUM_CHECKED=1 $(BIN)/pytest --quiet $(NUMERICS)

test-others: .venv/has-test core
	$(BIN)/pytest $(PLAIN) $(addprefix --ignore ,$(NUMERICS))

# The quick tests, with each library at its lower bound. Those have wheels for Python 3.11.
# The two environments have one Python, and so share the compiled core.
lowest: $(LOWEST)/has-test core
	$(LOWEST)/bin/pytest $(QUICK) --numprocesses $(or $(LOWEST_JOBS),$(JOBS))

lint: .venv/has-lint .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench core
	$(BIN)/python -m benchmarks $(ONLY)

chaos: .venv/has-fadenum core
	$(BIN)/python -m tests.chaos --runs $(or $(RUNS),500) --seed $(or $(SEED),1)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fadenum needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(LOWEST)/has-test: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py >$(LOWEST)/pins.txt
	FADENUM_UNCOMPILED=1 $(LOWEST)/bin/pip install --quiet --only-binary :all: --constraint $(LOWEST)/pins.txt --editable '.[test]'
	touch $@

.venv/has-cython: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet "$$(grep -o -m 1 'cython>=[0-9.]*' pyproject.toml)"
	touch $@

.venv/has-fadenum: pyproject.toml | .venv/has-cython
	$(INSTALL) .
	touch $@

.venv/has-%: pyproject.toml | .venv/has-cython
	$(INSTALL) '.[$*]'
	touch $@
