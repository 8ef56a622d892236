PYTHON ?= python3
BIN := .venv/bin
BUILD ?= build

.PHONY: install demo test lint accuracy mutants firmware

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

firmware:
	mkdir -p "$(BUILD)"
	avr-gcc -mmcu=atmega328p -Os -std=gnu11 -Wall -Wextra -Werror -o "$(BUILD)/interlock.elf" \
		firmware_bridge/interlock/firmware.c
	avr-objcopy -O ihex -R .eeprom "$(BUILD)/interlock.elf" "$(BUILD)/interlock.hex"

accuracy: install
	$(BIN)/python scripts/accuracy.py
