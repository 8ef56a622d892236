PYTHON ?= python3
BIN := .venv/bin
BUILD ?= build
PIP_VERSION := 26.3.1
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

.PHONY: install demo test test-all lint accuracy mutants firmware vm-check

install: .venv/installed

# The pip that comes with Python 3.11 is slow to read an index. pip would byte-compile every file on one core, so that
# is done afterwards, on every core and without the libraries' own tests. As with pip, a file that fails is passed over.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) pip==$(PIP_VERSION)
	$(PIP_INSTALL) -c constraints.txt -e ".[dev]"
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib rtgait firmware_bridge || true
	touch $@

demo: install
	$(BIN)/rtgait demo

# Three workers on two cores: the tests of real processes and of the browser mostly wait for the clock.
test: install
	$(BIN)/pytest -q -n 3 --dist loadgroup -m "not slow"
	$(BIN)/pytest -q tests/safety/test_gate.py --cov=rtgait.safety.gate --cov-branch --cov-fail-under=100

test-all: test
	$(BIN)/pytest -q -n 2 --dist loadgroup -m slow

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

vm-check: install
	nice -n 10 bash tests/vm/run.sh "$(BUILD)/vm"

accuracy: install
	$(BIN)/python scripts/accuracy.py
