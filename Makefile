PYTHON ?= python3
VENV ?= .venv
RANKS ?= 2
export PATH := $(abspath $(VENV))/bin:$(PATH)
# The tests start Python some hundred times. Each module is compiled when it is first needed, and only then.
unexport PYTHONDONTWRITEBYTECODE

FLOORS := $(VENV)/floors
PSYCHOPY := $(VENV)/psychopy

.PHONY: run setup test lint floors psychopy

run: $(VENV)/.run
	mpiexec -n $(RANKS) distsearch run jobs/paper-q3.toml --out results/paper-q3

setup: $(VENV)/.dev $(FLOORS)/.installed

# The first command compiles the kernels once, for all the test processes.
test: $(VENV)/.dev
	pytest -q tests/test_compiled.py
	pytest -q -n 2 --dist worksteal --ignore tests/mpi --ignore tests/smoke --ignore tests/test_compiled.py
	mpiexec -n 2 pytest -q --with-mpi -p no:cacheprovider tests/mpi

lint: $(VENV)/.dev
	ruff check .
	ruff format --check .
	mypy
	lint-imports

# The lowest version of each dependency that pyproject.toml allows. Not all have wheels for Python 3.13 or later.
floors: $(FLOORS)/.installed
	$(FLOORS)/bin/pytest -q --disable-warnings --noconftest -p no:cacheprovider tests/smoke

$(FLOORS)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(PYTHON) -m venv --clear $(FLOORS)
	grep -oE '"[A-Za-z0-9_.-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(FLOORS)/lowest.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --constraint $(FLOORS)/lowest.txt --editable ".[mpich]" pytest
	touch $@

# The exported script on a virtual screen. It needs xvfb-run, xdotool and OpenGL, and a Python that PsychoPy supports.
psychopy: $(VENV)/.dev $(PSYCHOPY)/.installed
	PSYCHOPY_PYTHON=$(abspath $(PSYCHOPY))/bin/python xvfb-run --auto-servernum pytest -q tests/presentation

# Without its sound, video and dialog libraries.
$(PSYCHOPY)/.installed: tests/presentation/requirements.txt
	$(PYTHON) -m venv --clear $(PSYCHOPY)
	$(PSYCHOPY)/bin/pip install --quiet --no-compile --requirement $<
	$(PSYCHOPY)/bin/pip install --quiet --no-compile --no-deps psychopy==2026.2.5
	touch $@

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(VENV)/pyvenv.cfg
	$(VENV)/bin/pip install --quiet --editable ".[mpich]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(VENV)/bin/pip install --quiet --no-compile --editable ".[mpich,dev]"
	touch $@ $(VENV)/.run
