# Each target does its own set-up, in a virtual environment of this checkout.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PINS := pyproject.toml constraints.txt
# tests/support/scheduling.py makes the groups and orders them.
PARALLEL := --numprocesses auto --dist loadgroup --no-loadscope-reorder

.PHONY: demo test quick lint pins schemas

demo: $(VENV)/.demo
	@$(BIN)/meshloom demo $(ARGS)

# The two guests fill two cores, and so does the largest testbed.
test:
	@$(MAKE) --no-print-directory --jobs 3 debian-packages lint bytecode kernel
ifdef ARGS
	$(BIN)/pytest $(ARGS)
else
	$(BIN)/pytest $(PARALLEL) --durations 10 -m "not guest and not alone"
	$(BIN)/pytest $(PARALLEL) --numprocesses 2 --durations 5 tests/guest
	$(BIN)/pytest -m alone tests/testbed
endif

quick: bytecode
	$(BIN)/pytest $(PARALLEL) -m "not slow and not integration and not kernel and not guest" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.PHONY: bytecode kernel debian-packages
# The guest and the container see the checkout read-only, and would compile it at every start.
bytecode: $(VENV)/.dev
	@$(BIN)/python -m compileall -q api schemas controller agents testbed tests

# Otherwise each controller that an early test starts would compile the planner's kernel for itself.
kernel: $(VENV)/.dev
	@$(BIN)/python -m meshloom_controller.solving.kernel

debian-packages:
	@sh tests/install-debian-packages.sh

pins: $(VENV)/.dev
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		--output-file constraints.txt pyproject.toml $(ARGS)

schemas: $(VENV)/.demo
	$(BIN)/meshloom schema --write schemas/json

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Meshloom needs Python 3.11 or newer. Name one with: make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.dev: $(VENV)/.%: $(PINS) | $(BIN)/pip
	@echo "Installing Meshloom and its dependencies into $(VENV). This takes a minute or two."
	@$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[$*]"
	@touch $@
