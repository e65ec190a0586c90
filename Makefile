# Each target sets up what it needs in .venv, given only a Python for which the locked PyTorch has
# wheels. The first such one is taken, unless PYTHON=... names another.
PYTHON ?=
VERSIONS := 3.13 3.12 3.11 3.14
SIZE ?= quick
ARGS ?=
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu

RUN := .venv/bin/python
INSTALL := $(RUN) -m pip install --disable-pip-version-check -c requirements.lock

.PHONY: book table test lint results benchmarks lab sync cpu-torch lock clean FORCE

book: .venv/has-book
	$(RUN) scripts/build_book.py --size $(SIZE) $(ARGS)

table: .venv/has-book
	@PYTHONPATH=notebooks $(RUN) -m support.table $(ARGS)

# Two processes of one thread each are faster than one of two threads.
test: .venv/has-book,test,cluster,lab
	OMP_NUM_THREADS=1 $(RUN) -m pytest -n 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

lint: .venv/has-book,test,cluster,lab
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
	.venv/bin/lint-imports --no-cache

# Any flag but --workers is about the main record, and then only that is made.
MAIN_ONLY := $(filter-out --workers --workers=%,$(filter -%,$(ARGS)))
results: .venv/has-book,cluster
	$(RUN) -m pegp.experiments $(ARGS)
ifeq ($(MAIN_ONLY),)
	PYTHONPATH=notebooks $(RUN) -m support.ladder $(ARGS)
	PYTHONPATH=notebooks $(RUN) -m support.shocks $(ARGS)
endif

# The scorecard comes last, since it reads the others' tables.
benchmarks: .venv/has-book,benchmarks
	$(RUN) benchmarks/sparse_speed.py
	$(RUN) benchmarks/reading.py
	$(RUN) benchmarks/trips.py
	$(RUN) benchmarks/incidents.py --record
	$(RUN) benchmarks/unmeasured.py --record
	$(RUN) benchmarks/wave_constants.py --record
	$(RUN) benchmarks/bound.py
	$(RUN) benchmarks/estimators.py baselines corridors timing sparse ablation scorecard

# The server sees the whole project, so that the chapters' pictures and links to book/ work.
lab: .venv/has-book,lab
	$(RUN) -m jupyterlab --LabApp.default_url=/lab/tree/notebooks $(ARGS)

sync: .venv/has-book
	$(RUN) scripts/build_book.py --sync

cpu-torch: .venv/cpu-torch

lock: .venv/pyvenv.cfg
	$(RUN) scripts/lock.py $(ARGS)

clean:
	rm -rf _build

version_of = $(shell $(1) -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null)
build_of = $(shell $(1) -c 'import os, sys; print(os.uname().machine, *sys.version.split(), sep="_")' 2>/dev/null)
suitable = $(if $(filter $(VERSIONS),$(call version_of,$(1))),$(1))
CANDIDATES := $(RUN) python3 $(VERSIONS:%=python%) python
CHOSEN := $(or $(PYTHON),$(firstword $(foreach one,$(CANDIDATES),$(call suitable,$(one)))))

# A .venv that another Python made is made again.
USABLE := $(if $(CHOSEN),$(call suitable,$(CHOSEN)))
SAME := $(if $(USABLE),$(filter $(call build_of,$(USABLE)),$(call build_of,$(RUN))))
.venv/pyvenv.cfg: $(if $(SAME),,FORCE)
	@test -n "$(if $(USABLE),yes)" || \
		{ echo "PEGP needs one of the Pythons $(sort $(VERSIONS)), for which the locked PyTorch has" \
			"wheels. Install one and name it, as in: make PYTHON=python3.12" >&2; exit 1; }
	$(CHOSEN) -m venv --clear .venv || { rm -f $@; exit 1; }

# On Linux, PyPI's PyTorch brings gigabytes of GPU libraries. So take a copy that is at hand, which
# asks no host, or else the CPU build. Its own requirements come later, with the project's.
.venv/cpu-torch: requirements.lock .venv/pyvenv.cfg
ifeq ($(shell uname -s),Linux)
	@echo "Installing PyTorch's CPU build"
	@$(INSTALL) --no-deps --no-index torch 2>/dev/null || \
		$(INSTALL) --no-deps --index-url "$(TORCH_INDEX)" torch || \
		{ echo "PyTorch could not be installed from $(TORCH_INDEX). Check the network, name" \
			"another index with TORCH_INDEX=URL, or put a wheel of $$(grep ^torch== $<) in a" \
			"folder and name that with PIP_FIND_LINKS=FOLDER." >&2; exit 1; }
endif
	@touch "$@"

# The stem lists the extras to install.
.venv/has-%: pyproject.toml requirements.lock .venv/cpu-torch
	@echo "Installing pegp with its extras: $*"
	@$(INSTALL) --quiet -e ".[$*]"
	@touch "$@"
