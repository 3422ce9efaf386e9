PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: help install demo test test-slow test-deploy lint bench clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-13s %s\n", $$1, $$2 }' Makefile

install: $(VENV)/.has-core ## Install into .venv

demo: $(VENV)/.has-core ## Run BUM on a 5x5 grid: 25 processes and a broker
	$(BIN)/bethemesh run grid:5x5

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

bench: $(VENV)/.has-bench ## Measure speed and memory; ONLY="rounds help" picks some
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(ONLY)

clean: ## Remove .venv and caches, but no run folder
	rm -rf $(VENV) .hypothesis .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bethemesh needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# Python compiles the few modules that a command loads, which is far less than all that pip would.
$(VENV)/.has-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	@$(BIN)/python -m compileall -q agents
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	@$(BIN)/python -m compileall -q agents
	@touch $@ $(VENV)/.has-core
