PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
PYTEST := $(BIN)/python -m pytest --dist loadfile
# Its examples compile every kernel, and so run with the slow tests.
FAMILY := filters/family
JAVASCRIPT := .ci/javascript
# Installing by the lock file's versions, but only what each target needs.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock --editable
# pip compiles on one core, which is half of its time. A few packages ship files that do not compile.
COMPILE := $(BIN)/python -m compileall -qq -j 0 .venv/lib || true
# The tests start many processes, and each would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-lowest lint javascript lock

demo: .venv/installed
	$(BIN)/quietward demo

# Three processes keep two cores busy, since many of these tests wait for a server.
test: .venv/installed-dev
	$(PYTEST) --numprocesses 3 -m 'not slow' --ignore $(FAMILY)

# Tests with real waits, many processes or much to compile.
test-slow: .venv/installed-dev
	$(PYTEST) --numprocesses 2 -m slow
	$(PYTEST) --numprocesses 2 $(FAMILY)

# A smoke test on the lowest versions that pyproject.toml allows. Their warnings of deprecation are no failures.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(LOWEST)/constraints.txt . pytest pytest-timeout
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/kernels $(LOWEST)/bin/python -m pytest -W ignore tests/test_deploy/test_smoke.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Lints and type-checks the dashboard's newer files, and runs its unit tests. Nothing else here needs Node.
javascript: $(JAVASCRIPT)/node_modules/installed
	node $(JAVASCRIPT)/check.js

lock:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev,vitaldb,wfdb]'
	$(BIN)/python -m pip list --format freeze --exclude quietward --exclude pip --exclude setuptools > requirements.lock

$(JAVASCRIPT)/node_modules/installed: $(JAVASCRIPT)/package.json $(JAVASCRIPT)/package-lock.json
	cd $(JAVASCRIPT) && npm ci --no-audit --no-fund --loglevel error
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) '.[dev]' --no-compile
	$(COMPILE)
	touch $@ .venv/installed
