PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

# TORCH=no leaves out the deep agents and their tests. Intel Macs have no torch that is new enough.
PLATFORM := $(shell $(PYTHON) -c 'import platform; print(platform.system(), platform.machine())')
ifeq ($(PLATFORM),)
$(error cannot run $(PYTHON); name a Python, as in make PYTHON=python3.11)
endif
TORCH ?= $(if $(findstring Darwin x86_64,$(PLATFORM)),no,yes)
ifeq ($(TORCH),no)
RUN := $(VENV)/.run-without-torch
else ifeq ($(TORCH),yes)
RUN := $(VENV)/.run
TRAIN_EXTRA := ,train
TRAIN_TOOLS := --requirement requirements-train.txt
else
$(error TORCH must be yes or no, not "$(TORCH)")
endif

# The newest release of a library may have no wheel for this platform, where an older one has.
INSTALL := install --quiet --prefer-binary --constraint constraints.txt
PYTEST := pytest -n auto --maxprocesses 4 --dist loadgroup
PYTHON_VERSION = $(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')

.PHONY: run train test thorough lowest lowest-torch test-python recipes lint types docs pages wheel

run: $(RUN)
	$(BIN)/farmenv benchmark --quick

train: $(RUN)
	$(BIN)/farmenv train ppo paper

test: $(VENV)/.dev
	$(BIN)/$(PYTEST)

thorough: $(VENV)/.dev
	$(BIN)/$(PYTEST) -m thorough

lowest lowest-torch: %: $(VENV)-%/.done
	$(<D)/bin/$(PYTEST) -m "not recipes"

test-python:
	$(if $(filter file,$(origin PYTHON)),$(error name the Python, as in make $@ PYTHON=python3.14))
	$(MAKE) test thorough VENV=$(VENV)-$(PYTHON_VERSION)

# These libraries are large, and limit the versions of others, so they live apart.
recipes: $(VENV)-recipes/.done
	$(VENV)-recipes/bin/pytest -m recipes tests/test_docs.py tests/test_examples.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache

types: $(VENV)/.dev
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/site
	@echo "The site is build/site/index.html"

pages: $(RUN)
	set -e; for script in docs/scripts/*.py; do $(BIN)/python $$script; done

wheel:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet build
	rm -rf dist
	$(BIN)/python -m build --quiet .
	@ls dist/*

$(RUN): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "farmenv needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip $(INSTALL) --editable ".[logs$(TRAIN_EXTRA)]"
	touch $@

$(VENV)/.dev: $(RUN) requirements-dev.txt requirements-test.txt requirements-train.txt
	$(BIN)/pip $(INSTALL) --requirement requirements-dev.txt $(TRAIN_TOOLS)
	touch $@

$(VENV)/.docs: $(RUN) requirements-docs.txt
	$(BIN)/pip $(INSTALL) --requirement requirements-docs.txt
	touch $@

# Each library that pyproject.toml names is at its lowest version, and all others at their newest.
$(VENV)-lowest-torch/.done: WITH_TORCH := --editable ".[train]" --requirement requirements-train.txt
$(VENV)-lowest/.done $(VENV)-lowest-torch/.done: pyproject.toml requirements-test.txt
	$(if $(filter 3.11,$(PYTHON_VERSION)),,$(error the lowest versions need PYTHON=python3.11))
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet uv
	$(@D)/bin/uv pip compile --quiet --python $(@D) --resolution lowest-direct --no-deps \
		--all-extras --output-file $(@D)/lowest.txt pyproject.toml
	$(@D)/bin/uv pip install --quiet --python $(@D) --constraint $(@D)/lowest.txt \
		--editable ".[logs,cluster]" --requirement requirements-test.txt $(WITH_TORCH)
	touch $@

$(VENV)-recipes/.done: pyproject.toml constraints.txt requirements-recipes.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip $(INSTALL) --editable ".[train]" --requirement requirements-recipes.txt
	touch $@
