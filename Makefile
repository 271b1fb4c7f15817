PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: run train test thorough recipes lint types docs pages wheel

run: $(VENV)/.run
	$(BIN)/farmenv benchmark --quick

train: $(VENV)/.run
	$(BIN)/farmenv train ppo paper

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

thorough: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup -m thorough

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

pages: $(VENV)/.run
	set -e; for script in docs/scripts/*.py; do $(BIN)/python $$script; done

wheel:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet build
	rm -rf dist
	$(BIN)/python -m build --quiet .
	@ls dist/*

$(VENV)/.run: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "farmenv needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[train,logs]"
	touch $@

$(VENV)/.dev: $(VENV)/.run requirements-dev.txt
	$(BIN)/pip install --quiet --constraint constraints.txt --requirement requirements-dev.txt
	touch $@

$(VENV)/.docs: $(VENV)/.run requirements-docs.txt
	$(BIN)/pip install --quiet --requirement requirements-docs.txt
	touch $@

$(VENV)-recipes/.done: pyproject.toml constraints.txt requirements-recipes.txt
	$(PYTHON) -m venv $(VENV)-recipes
	$(VENV)-recipes/bin/pip install --quiet --constraint constraints.txt --editable ".[train]" \
		--requirement requirements-recipes.txt
	touch $@
