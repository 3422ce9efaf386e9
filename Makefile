PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# On every core, and without the libraries' own tests. As with pip, a file that fails is no error.
COMPILE := $(BIN)/python -m compileall -qq -j0 -x /tests/ agents $(VENV)/lib || true

.PHONY: help install demo test test-slow test-deploy lint bench clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-13s %s\n", $$1, $$2 }' Makefile

install: $(VENV)/.compiled ## Install into .venv

demo: $(VENV)/.has-core ## Run BUM on a 5x5 grid: 25 processes and a broker
	PYTHONDONTWRITEBYTECODE= $(BIN)/bethemesh run grid:5x5

test: $(VENV)/.has-test ## Run the tests
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: $(VENV)/.has-test ## Run the long checks, and install from a wheel and from git
	$(BIN)/pytest -n 2 --dist worksteal -m slow

test-deploy: $(VENV)/.has-test ## Deploy with compose and Ansible; needs root and Docker
	$(BIN)/pytest -n 2 --dist loadfile -m deploy tests/deploy

lint: $(VENV)/.has-lint ## Check style, types and layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench ## Measure speed and memory; ONLY="sim rounds" picks some, NINUX=FILE gives the mesh
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(ONLY)

clean: ## Remove .venv and caches, but no run folder
	rm -rf $(VENV) .hypothesis .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bethemesh needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# The demo compiles only the modules that it loads, which is far less than all that pip would.
$(VENV)/.has-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

$(VENV)/.compiled: $(VENV)/.has-core
	@$(COMPILE)
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	@$(COMPILE)
	@touch $@ $(VENV)/.has-core
