PYTHON ?= python3
VENV ?= .venv
RANKS ?= 2
export PATH := $(abspath $(VENV))/bin:$(PATH)
# The tests start Python some hundred times. Each module is compiled when it is first needed, and only then.
unexport PYTHONDONTWRITEBYTECODE

FLOORS := $(VENV)/floors
PSYCHOPY := $(VENV)/psychopy
WINDOWS := $(abspath $(VENV))/windows

.PHONY: run setup test lint docs floors psychopy windows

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

docs: $(VENV)/.dev
	python -m manual.reference
	mkdocs build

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

# The package as it is installed on Windows, under Wine. It needs wine and micromamba.
# NumPy needs the C library that comes with this Python: Wine's own lacks some of its functions.
WINE := env -u PYTHONPATH WINEPREFIX=$(WINDOWS)/wine WINEDEBUG=-all WINEDLLOVERRIDES='ucrtbase=n,b;mscoree,mshtml=' wine
# Later builds of pydantic need bcryptprimitives.dll, which Windows has and Wine 8 lacks.
FOR_WINE_8 := pydantic==2.7.0
# Under Wine, Python starts only if its standard streams are pipes or a terminal.
windows_python = bash -o pipefail -c ": | $(WINE) $(WINDOWS)/python/python.exe $(1) 2>&1 | cat"

windows: $(WINDOWS)/.installed
	$(call windows_python,-P -m pytest -q -o pythonpath= --noconftest -p no:cacheprovider tests/windows)

$(WINDOWS)/.installed: $(WINDOWS)/.dependencies $(shell find distsearch jobs/tasks -type f -not -name '*.pyc')
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir $(WINDOWS)/wheels .
	$(call windows_python,-m pip uninstall --quiet --yes distsearch)
	$(call windows_python,-m pip install --quiet --no-compile --no-warn-script-location \
		--no-index --find-links Z:$(WINDOWS)/wheels distsearch pytest $(FOR_WINE_8))
	touch $@

# pip fetches Windows's wheels, but judges which are needed by this system. So it is told of colorama.
$(WINDOWS)/.dependencies: pyproject.toml | $(WINDOWS)/.python
	$(PYTHON) -m pip download --quiet --dest $(WINDOWS)/wheels --platform win_amd64 --python-version 3.11 \
		--only-binary :all: . pytest colorama $(FOR_WINE_8)
	touch $@

# micromamba puts pip in lib/, as on Linux, where it would hide Lib/ from a system that ignores letter case.
$(WINDOWS)/.python:
	micromamba create --quiet --yes --platform win-64 --prefix $(WINDOWS)/python --channel conda-forge python=3.11
	rm -rf $(WINDOWS)/python/lib
	$(WINE) winecfg -v win10
	$(call windows_python,-m ensurepip)
	touch $@

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(VENV)/pyvenv.cfg
	$(VENV)/bin/pip install --quiet --editable ".[mpich]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(VENV)/bin/pip install --quiet --no-compile --editable ".[mpich,dev]"
	touch $@ $(VENV)/.run
