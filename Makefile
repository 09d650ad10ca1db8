PYTHON ?= python3
VENV ?= .venv
MARKS ?= not slow
BIN := $(VENV)/bin

.PHONY: demo test test-oldest lint benchmarks reference

demo: $(VENV)/.installed  ## Compare the three methods on a synthetic quarter-hour day, on two ranks.
	$(BIN)/stochec compare runs/community/study.toml --ranks 2

test: $(VENV)/.installed
	$(BIN)/python -m compileall -q stochec
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile -m '$(MARKS)' $(TESTS)

test-oldest: .venv-oldest/.installed  ## The same tests, with every dependency at its lower bound.
	# Older versions of Pyomo can't reach SCIP through pyscipopt.
	$(MAKE) test VENV=.venv-oldest TESTS="-k 'not scip' $(TESTS)"

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.installed  ## Rewrites docs/benchmarks.md. Run it on an idle machine.
	$(BIN)/python -m benchmarks $(NAMES)

reference: $(VENV)/.installed  ## Rewrites the study and Python references from the code.
	$(BIN)/python docs/make_reference.py

.venv-oldest/.installed: PINS = $(shell sed -n 's/^    "\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml)

%/.installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet --disable-pip-version-check --editable '.[test,lint]' $(PINS)
	$*/bin/python -m compileall -q stochec
	touch $@
