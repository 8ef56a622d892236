"""Each test runs on the Python chip, and on the compiled firmware under simavr."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import pytest

from firmware_bridge.clock import VirtualClock
from firmware_bridge.interlock.chip import PythonChip
from firmware_bridge.interlock.emulator import InterlockEmulator
from tests.support import unavailable

HERE = Path(__file__).parent
SIMAVR_HEADERS = Path("/usr/include/simavr")
AVR_LIBC = Path("/usr/lib/avr/include")


class CompiledChip:
    step_s = 0.0005

    def __init__(self, harness, elf):
        self._harness, self._sent = harness, ctypes.create_string_buffer(4096)
        self._chip = ctypes.c_void_p(harness.chip_new(bytes(elf), self._sent))
        assert self._chip

    @property
    def enable(self):
        return bool(self._harness.chip_enable(self._chip))

    def step(self, inputs, received):
        grounded = inputs.stop_loop_closed << 2 | inputs.hold_pressed << 3 | inputs.relay_released << 4
        count = self._harness.chip_step(self._chip, round(self.step_s * 16e6), grounded, received, len(received))
        assert count >= 0, "the firmware has crashed"
        return self._sent[:count]

    def restart(self):
        self._harness.chip_restart(self._chip)

    def hang(self):
        self._harness.chip_hang(self._chip)


@pytest.fixture(scope="session")
def simulator(tmp_path_factory):
    if not (all(map(shutil.which, ("make", "gcc", "avr-gcc"))) and SIMAVR_HEADERS.is_dir() and AVR_LIBC.is_dir()):
        unavailable("one of make, gcc, gcc-avr, avr-libc, libsimavr-dev and libelf-dev")
    library = tmp_path_factory.mktemp("simulator") / "harness.so"
    flags = ["-O2", "-shared", "-fPIC", f"-I{SIMAVR_HEADERS}"]
    subprocess.run(["gcc", *flags, HERE / "harness.c", "-o", library, "-lsimavr"], check=True)
    harness = ctypes.CDLL(str(library))
    harness.chip_new.restype = ctypes.c_void_p
    return harness


@pytest.fixture(scope="session")
def compiled_chip(simulator, tmp_path_factory):
    build = tmp_path_factory.mktemp("firmware")
    subprocess.run(["make", "-s", "-C", HERE.parents[1], "firmware", f"BUILD={build}"], check=True)
    return lambda: CompiledChip(simulator, build / "interlock.elf")


@pytest.fixture
def first_firmware(simulator, tmp_path):
    """A chip that was flashed from the second release."""
    source, elf = HERE.parent / "fixtures/interlock-1/firmware.c", tmp_path / "first.elf"
    subprocess.run(["avr-gcc", "-mmcu=atmega328p", "-Os", "-std=gnu11", "-o", elf, source], check=True)
    return CompiledChip(simulator, elf)


@pytest.fixture(params=["python", "compiled"])
def new_chip(request):
    return PythonChip if request.param == "python" else request.getfixturevalue("compiled_chip")


@pytest.fixture
def board(new_chip):
    with InterlockEmulator(VirtualClock(), new_chip()) as emulator:
        yield emulator
