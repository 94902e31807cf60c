PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint dev

run: .venv/.base  ## Compare the reference agents on Melbourne
	$(BIN)/ridematch evaluate melbourne --policy bi --policy greedy --policy myopic --policy jlq

test: lint  ## Lint, types and tests
	$(BIN)/pytest -q -n 2

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

dev: .venv/.dev  ## Install every extra

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[dev]"
	touch $@ .venv/.base
