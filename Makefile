PYTHON ?= python3
BIN := .venv/bin

.PHONY: study test test-slow lint

study: .venv/installed
	$(BIN)/pypsa-coopt study wi312

test: .venv/installed
	$(BIN)/pytest -q -n 2

test-slow: .venv/installed
	$(BIN)/pytest -q -n 2 -m slow

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/installed: pyproject.toml constraints/default.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints/default.txt --editable ".[dev]"
	touch $@
