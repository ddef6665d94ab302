PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test test-all lint benchmark

demo: install
	$(BIN)/flexrecon demo

install: .venv/has-core

test: .venv/has-test
	$(BIN)/pytest -n 2 --dist loadfile

test-all: .venv/has-test-all test

lint: .venv/has-lint .venv/has-test-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports

benchmark: .venv/has-peers
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[$*]'
	touch $@ .venv/has-core
