# Every target sets up what it needs in .venv. Choose the interpreter with: make PYTHON=python3.12 test
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --disable-pip-version-check --quiet --no-compile --editable
# pip leaves the bytecode to the first import. Many images forbid writing it, and then each process compiles SciPy anew.
unexport PYTHONDONTWRITEBYTECODE
COMPILE := $(BIN)/streamwsf compile
# The engine is compiled first, so that the workers do not each do it.
PYTEST := $(COMPILE) && $(BIN)/python -m pytest --numprocesses 3 --dist loadfile

.PHONY: demo test test-benchmarks test-install test-oldest test-training lint

demo: .venv/has-core
	$(BIN)/streamwsf demo --seconds 60

test: .venv/has-test
	$(PYTEST) --ignore tests/benchmarks --ignore tests/training

test-benchmarks: .venv/has-test
	$(PYTEST) tests/benchmarks

test-training: .venv/has-dev
	$(BIN)/python -m pytest tests/training

# The other targets run on the newest Numba. This one is too old for dsp/compiling/, and so takes the public way.
test-oldest: .venv/has-test
	$(BIN)/pip install --disable-pip-version-check --quiet --no-warn-conflicts --upgrade --target .venv/oldest 'numba==0.61.0'
	PYTHONPATH=.venv/oldest $(BIN)/python -m pytest tests/engine/trace/test_gate.py tests/dsp --ignore tests/dsp/test_jit.py

test-install: .venv/has-dev
	$(BIN)/python tests/install.py
	$(BIN)/python tests/install.py --git

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

# Compiling and installing each keep one core busy, so they run side by side.
.venv/has-test: .venv/has-core
	$(COMPILE) & $(INSTALL) '.[test]' && wait
	@touch $@

.venv/has-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch .venv/has-core .venv/has-test $@
