PYTHON ?= python3
VENV ?= .venv
RANKS ?= 2
export PATH := $(abspath $(VENV))/bin:$(PATH)

.PHONY: run test lint

run: $(VENV)/.run
	mpiexec -n $(RANKS) distsearch run jobs/paper-q3.toml --out results/paper-q3

# The first command compiles the kernels once, for all the test processes.
test: $(VENV)/.dev
	pytest -q tests/test_compiled.py
	pytest -q -n 2 --ignore tests/mpi --ignore tests/test_compiled.py
	mpiexec -n 2 pytest -q --with-mpi -p no:cacheprovider tests/mpi

lint: $(VENV)/.dev
	ruff check .
	ruff format --check .
	mypy
	lint-imports

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(VENV)/pyvenv.cfg
	$(VENV)/bin/pip install --quiet --editable ".[mpich]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(VENV)/bin/pip install --quiet --editable ".[mpich,dev]"
	touch $@ $(VENV)/.run
