# Each target installs what it needs into .venv. DATA is the folder of public data sets.
PYTHON ?= python3
BIN := .venv/bin
DATA_FLAG := $(if $(DATA),--data "$(DATA)")

.PHONY: run demo test test-page lint faults bench check-install

run: .venv/.installed
	$(BIN)/sketchcore serve $(ARGS)

demo: .venv/.installed
	$(BIN)/sketchcore demo

test: .venv/.installed-dev
	$(BIN)/python -m app.warm
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

test-page: .venv/.installed-dev
	$(BIN)/pytest -q -m browser $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

faults: .venv/.installed-dev
	$(BIN)/python -m tools.faults $(ARGS)

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(DATA_FLAG)

check-install: .venv/.installed-dev
	$(BIN)/python -m tools.scripts.check_install

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
