from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.bitalino import protocol as bitalino
from firmware_bridge.bitalino.driver import Bitalino
from firmware_bridge.bitalino.emulator import BitalinoEmulator
from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.spikerbox import protocol as spikerbox
from firmware_bridge.spikerbox.driver import SpikerBox
from firmware_bridge.spikerbox.emulator import SpikerBoxEmulator

TEXT = spikerbox.TEXT_START + b"EVNT:1;" + spikerbox.TEXT_END
CODES = np.random.default_rng(0).integers(0, 1024, (120, 2)).tolist()
KINDS = {
    "bitalino": (lambda: bitalino.Parser(2), b"".join(bitalino.encode(n, 0, row) for n, row in enumerate(CODES))),
    "spikerbox": (lambda: spikerbox.Parser(2, 10), b"".join(map(spikerbox.encode, CODES)) + b"\x80"),
}


def parsed(kind, stream, sizes=(10**6,)):
    parser, rows = KINDS[kind][0](), []
    while stream:
        for size in sizes:
            rows, stream = rows + parser.feed(stream[:size]), stream[size:]
    return [row and list(row[:2]) for row in rows]


@pytest.mark.parametrize(
    ("counter", "digital", "codes", "reference"),
    [
        (0, 0, [512], "00 08 0E"),
        (1, 0, [512, 512], "00 02 08 19"),
        (5, 8, [1023, 0], "00 FC 8F 57"),
        (15, 0, [100, 900], "84 93 01 FE"),
        (3, 0, [1, 2, 3, 4], "40 C0 00 02 04 00 36"),
        (7, 10, [512, 256, 128, 64, 32, 16], "10 08 04 20 00 01 A8 70"),
    ],
)
def test_bitalino_frames_equal_those_the_vendors_client_read(counter, digital, codes, reference):
    assert bitalino.encode(counter, digital, codes) == bytes.fromhex(reference)
    stream = bytes.fromhex(reference) + b"".join(bitalino.encode(counter + n, 0, codes) for n in range(1, 5))
    assert bitalino.Parser(len(codes)).feed(stream)[counter] == (*codes, digital >> 3, 0)


def test_documented_commands_and_frames():
    assert bitalino.start([0, 1]) == b"\x0d" and spikerbox.encode([512, 1023]) == bytes.fromhex("84 00 07 7F")


@pytest.mark.parametrize("kind", KINDS)
@given(
    st.lists(st.integers(1, 50), min_size=1, max_size=8),
    st.integers(0, 300),
    st.integers(0, 60),
    st.binary(max_size=60) | st.just(TEXT[:9]),
)
def test_any_chunking_gives_the_same_rows_and_it_relocks_after_any_damage(kind, sizes, place, cut, garbage):
    clean = KINDS[kind][1]
    stream = clean[:place] + garbage + clean[place + cut :] + (clean if kind == "spikerbox" else b"")
    rows = parsed(kind, stream)
    assert rows == parsed(kind, stream, sizes) and rows[-20:] == CODES[-20:] and parsed(kind, clean, sizes) == CODES


@pytest.mark.parametrize("kind", KINDS)
@given(st.integers(10, 60), st.integers(1, 40))
def test_spoilt_samples_are_counted_and_the_rest_keep_their_place(kind, first, count):
    clean = KINDS[kind][1]
    spoilt = clean[4 * first : 4 * (first + count)]
    spoilt = (
        bytes(byte ^ (n % 4 == 3) for n, byte in enumerate(spoilt)) if kind == "bitalino" else b"\x81" * len(spoilt)
    )
    rows = parsed(kind, clean[: 4 * first] + spoilt + clean[4 * (first + count) :])
    assert rows == CODES[:first] + [None] * count + CODES[first + count :]


@given(st.integers(10, 60), st.integers(1, 15))
def test_the_bitalino_counter_shows_frames_that_never_came(first, count):
    clean = KINDS["bitalino"][1]
    assert (
        parsed("bitalino", clean[: 4 * first] + clean[4 * (first + count) :])
        == CODES[:first] + [None] * count + CODES[first + count :]
    )


@given(st.integers(0, 480), st.integers(1, 20))
def test_spikerbox_text_may_interrupt_a_sample_anywhere(place, size):
    clean = KINDS["spikerbox"][1]
    assert parsed("spikerbox", clean[:place] + TEXT + clean[place:], [size]) == CODES


class Levels:
    """A signal that holds one level on each input."""

    def __init__(self, *levels):
        self.levels = levels

    def start(self, now, rate_hz):
        pass

    def read(self, count):
        return np.tile(self.levels, (count, 1))


def record(device, driver, seconds=0.2):
    with device, closing(driver):
        driver.open()
        driver.start()
        until, blocks = device.clock.now() + seconds, []
        while device.clock.now() < until:
            blocks.append(driver.receive(50, until))
    assert not any(block.lost.any() for block in blocks)
    return np.concatenate([block.samples for block in blocks])


def spiker_box(board, inputs, configured=None, **state):
    device = SpikerBoxEmulator(VirtualClock(), Levels(*(each / 8 for each in inputs)), board, inputs)
    vars(device).update(state)
    return device, SpikerBox(device.port, configured or board, inputs, device.clock)


@pytest.mark.parametrize(
    ("board", "inputs", "state", "rate_hz"),
    [
        ("shield", [1], {}, 10_050),
        ("shield", [3, 1], {}, 3350),
        ("shield", [2], {"nameless": True, "channels": 6}, 5025),
        ("human", [2, 1], {"channels": 4}, 5000),
        ("pro", [1], {}, 10_000),
        ("pro", [3], {"channels": 4}, 5000),
        ("neuron-pro", [1, 2], {"channels": 3}, 10_000),
        ("station", [2], {}, 42_660),
    ],
)
def test_every_spikerbox_gives_its_inputs_whatever_else_its_frames_hold(board, inputs, state, rate_hz):
    device, driver = spiker_box(board, inputs, **state)
    samples = record(device, driver)
    assert (samples == np.array(inputs) / 8).all() and len(samples) == pytest.approx(0.2 * rate_hz, rel=0.015)
    assert driver.rate_hz == pytest.approx(rate_hz, abs=0.3)


@pytest.mark.parametrize(
    ("board", "inputs", "state", "cause"),
    [
        ("human", [4], {"channels": 2}, "sends 2 channels.*input 4"),
        ("pro", [1], {"channels": 4}, "5000 Hz.*10000 Hz"),
        ("neuron-pro", [1], {"configured": "pro"}, 'board = "neuron-pro"'),
        ("human", [1, 2], {"configured": "shield"}, 'board = "human"'),
        ("human", [1], {"nameless": True}, "does not answer"),
        ("shield", [1], {"silent": True}, "does not answer"),
    ],
)
def test_a_spikerbox_that_is_not_as_configured_is_refused_with_the_cause(board, inputs, state, cause):
    with pytest.raises(DeviceError, match=cause):
        record(*spiker_box(board, inputs, **state))


def test_a_bitalino_has_ten_seconds_to_connect():
    def connect(seconds):
        device = BitalinoEmulator(VirtualClock(), Levels(0.5), ["A2"], connect_s=seconds)
        return record(device, Bitalino(device.port, ["A2", "I1"], 1000, device.clock))

    np.testing.assert_allclose(connect(9.0), [[0.5, 1]] * 200, atol=0.002)
    with pytest.raises(DeviceError, match="on and paired"):
        connect(12.0)
