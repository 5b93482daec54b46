PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-peers test-long lint asv-check race docs

demo: $(VENV)/.has-sparseopt
	$(BIN)/python -m sparseopt

test: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(PYTEST_ARGS)

# The same, where no comparison with another library may skip. It needs R with glmnet.
test-peers: $(VENV)/.has-peers
	REQUIRE_PEERS=1 $(MAKE) test

# The property tests alone, on many fresh examples. Kernels with index checks need their own cache.
test-long: $(VENV)/.has-test
	HYPOTHESIS_PROFILE=long NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$(abspath $(VENV))/checked-kernels" \
		$(MAKE) test PYTEST_ARGS="-m hypothesis $(PYTEST_ARGS)"

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs every timed asv benchmark once, to show that it works; the numbers are not kept.
asv-check: $(VENV)/.has-dev
	$(BIN)/asv check --python=same
	$(BIN)/asv machine --yes
	$(BIN)/asv run --python=same --quick --dry-run --show-stderr --bench '\.time_'

race: $(VENV)/.has-bench $(VENV)/.has-liblinear
	$(BIN)/python -m benchmarks.races.lasso $(RACE_ARGS)

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-sparseopt: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
