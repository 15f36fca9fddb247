# Everything is installed inside this folder, in .venv and .tools, except what `make test` takes from apt as root.

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
WITH_TOOLS := PATH="$$PATH:$(CURDIR)/.tools/redis/bin"

.PHONY: help install demo serve compiled tools test test-slow test-quick lint chaos check-install benchmark openapi pins

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "make %-14s %s\n", $$1, $$2}'

install: .venv/installed ## Install the project in .venv, and Redis if that needs no privileges
	@$(BIN)/python scripts/install_tools.py redis

demo: install ## Focus a simulated scene through the service, and draw before and after
	$(WITH_TOOLS) $(BIN)/autofocus demo

serve: install ## Run the service
	$(WITH_TOOLS) exec $(BIN)/autofocus serve

# Once, so that the tests' processes do not each compile the solver, nor our source under PYTHONDONTWRITEBYTECODE.
compiled: .venv/installed
	$(BIN)/python -m compileall -q solver worker service
	$(BIN)/python -m autofocus_solver.pipeline.warming

tools: .venv/installed-test
	@$(BIN)/python scripts/install_tools.py --apt-as-root

test: tools compiled ## Install what the tests need and run them; pass pytest's arguments as ARGS
	$(WITH_TOOLS) $(BIN)/python -m pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

test-slow: ## Run the tests that `make test` leaves out: rates over many seeds, the second browser and long outages
	$(MAKE) test ARGS="-m slow $(ARGS)"

test-quick: .venv/installed-test ## Run the tests of the solver's core, which start no server, in under a minute
	$(BIN)/python -m pytest tests/core tests/operators/test_imaging.py tests/jobs/test_validation.py $(ARGS)

lint: .venv/installed-test ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

chaos: install compiled ## Submit 500 jobs while killing every part of the service at random
	$(BIN)/python -m tests.support.chaos $(ARGS)

check-install: install ## Install from a wheel and from a git URL, elsewhere, and run demo and serve
	$(WITH_TOOLS) $(BIN)/python -m scripts.check_install

benchmark: install compiled .venv/installed-benchmark ## Run the benchmarks, each beside its rival
	$(WITH_TOOLS) $(BIN)/python -m benchmarks $(ARGS)

openapi: .venv/installed ## Write openapi/openapi.json from the code
	$(BIN)/python -m autofocus_service.api.openapi > openapi/openapi.json

pins: ## Write requirements.txt from the newest releases that pyproject.toml allows
	$(PYTHON) -m venv --clear .tools/pins
	.tools/pins/bin/python -m pip install --quiet --editable '.[test]'
	(echo '# Pins, written by `make pins`. Use as: pip install -c requirements.txt .' && \
		.tools/pins/bin/python -m pip freeze --exclude-editable) > requirements.txt
	rm -r .tools/pins

$(BIN)/python:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("The pinned packages need Python 3.11 to 3.14: set PYTHON")'
	$(PYTHON) -m venv .venv || (rm -rf .venv && false)

.venv/installed: pyproject.toml requirements.txt | $(BIN)/python
	$(PIP) install --quiet --constraint requirements.txt --editable .
	@touch $@

.venv/installed-%: pyproject.toml requirements.txt | $(BIN)/python
	$(PIP) install --quiet --constraint requirements.txt --editable '.[$*]'
	@touch $@ .venv/installed
