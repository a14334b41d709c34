PYTHON ?= python3
BIN := .venv/bin
# Where this wrapper exists and works, the tests see no network but loopback.
ISOLATED = $(shell ../shared/loopback true 2>/dev/null && echo ../shared/loopback)

.PHONY: run test check bench

run: .venv/.installed
	$(BIN)/dmimo run demo

test: .venv/.installed-dev
	$(ISOLATED) $(BIN)/pytest

check: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
