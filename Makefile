# Every target sets up its environment by itself. For another interpreter, name a folder for it too:
#   make test PYTHON=python3.13 VENV=.venv-3.13 TESTS=tests/classical
PYTHON ?= $(shell for python in python3 python3.12 python3.13 python3.14 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null \
	&& echo $$python && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
TESTS ?=
JOBS ?= 2
# Between them these reach every dependency.
QUICK := tests/inputs tests/bayesian/test_saving.py tests/districts/test_pitfalls.py \
	tests/distributed/test_lazy_maps.py tests/figures/test_report.py tests/classical/test_kriging.py
# Idle BLAS threads would spin on the core that another worker needs.
export OPENBLAS_THREAD_TIMEOUT := 4

.PHONY: setup demo test studies test-oldest lint docs lock

setup: $(VENV)/ready

demo: $(VENV)/ready
	$(BIN)/python examples/demo.py demo

test: $(VENV)/ready
	$(BIN)/pytest -n $(JOBS) --dist loadfile -m "not study" $(TESTS)

studies: $(VENV)/ready
	$(BIN)/pytest -n $(JOBS) -m study $(TESTS)

# Old packages warn of what newer ones beneath them have deprecated, which is no fault of ours.
test-oldest: $(VENV)/ready
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct -e . --group test
	$(OLDEST)/bin/pytest -n $(JOBS) --dist loadfile -W ignore::DeprecationWarning \
		-W ignore::PendingDeprecationWarning $(or $(TESTS),$(QUICK))

lint: $(VENV)/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/ready
	$(BIN)/mkdocs build --strict

# Keeps the versions already locked, unless UPGRADE=--upgrade.
lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --universal --python-version 3.12 \
		--no-header --no-annotate $(UPGRADE) pyproject.toml --output-file requirements.lock \
		--group test --group lint --group docs --group benchmark

$(BIN)/uv:
	@test -n "$(PYTHON)" || { echo "bayeskrig needs Python 3.12 or later."; exit 1; }
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/ready: pyproject.toml requirements.lock | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(VENV) -e . \
		--constraints requirements.lock --group test --group lint --group docs
	touch $@
