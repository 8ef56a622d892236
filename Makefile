PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint accuracy mutants

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[dev]"
	touch $@

demo: install
	$(BIN)/rtgait demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadgroup
	$(BIN)/pytest -q tests/safety/test_gate.py --cov=rtgait.safety.gate --cov-branch --cov-fail-under=100

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

mutants: install
	$(BIN)/python scripts/mutants.py

accuracy: install
	$(BIN)/python scripts/accuracy.py
