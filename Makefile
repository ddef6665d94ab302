PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile

.PHONY: demo install test test-all lint benchmark

demo: install
	$(BIN)/flexrecon demo

install: .venv/has-core

test: .venv/has-test
	$(PYTEST) -m 'not slow'

test-all: .venv/has-test-all
	$(PYTEST)

lint: .venv/has-test-all .venv/layout
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	PYTHONPATH=.venv/layout $(BIN)/lint-imports

benchmark: .venv/has-peers
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/real_size.py
	$(BIN)/python benchmarks/cone.py

# The folders as they are installed, which is how import-linter needs to find them.
.venv/layout:
	mkdir -p $@/flexrecon
	for part in service workers storage solvers; do ln -s ../../../$$part $@/flexrecon; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

# pip takes many minutes to find versions of the S3 packages that suit each other, and uv seconds.
.venv/has-test-all: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python -e '.[test-all,lint]'
	touch $@ .venv/has-core .venv/has-test .venv/has-peers

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[$*]'
	touch $@ .venv/has-core
