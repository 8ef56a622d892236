"""Against the real liblsl, with the sender in another process."""

import signal
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.driver import LslInlet
from firmware_bridge.lsl.outlet import LslOutlet, decisions_header, events_header, pulses_header
from tests.lsl_support import pylsl, sender, unique_name


@pytest.mark.parametrize(("rate_hz", "dtype"), [(1925.926, np.float32), (30_000, np.int16)])
def test_samples_arrive_unchanged_and_neither_a_frozen_nor_a_dead_sender_hangs_a_call(tmp_path, rate_hz, dtype):
    sent = (1000 * np.random.default_rng(0).normal(size=(int(rate_hz / 2), 3))).astype(dtype)
    clock = Clock()
    with sender(tmp_path, sent, rate_hz, ["GM", "TA", "SOL"]) as (name, process):
        with closing(LslInlet(name, ["SOL", 1], clock)) as driver:
            driver.open()
            driver.start()
            blocks, give_up = [], clock.now() + 20
            while sum(len(block.lost) for block in blocks) < len(sent) and clock.now() < give_up:
                blocks.append(driver.receive(1, give_up))
            assert driver.rate_hz == pytest.approx(rate_hz)
            assert np.array_equal(np.concatenate([block.samples for block in blocks]), sent[:, [2, 0]])
            process.send_signal(signal.SIGSTOP)
            assert len(driver.receive(1, clock.now() + 0.05).samples) == 0
            if dtype is np.float32:
                process.kill()
                with pytest.raises(DeviceError) as raised:
                    driver.receive(1, clock.now() + 20)
                assert raised.value.fault == "source_lost"
        assert clock.now() < give_up


def test_the_outlet_sends_decisions_pulses_and_events_with_their_own_times():
    name, now_s = unique_name(), time.monotonic()
    headers = [
        decisions_header(f"{name}-decisions", ["stance", "swing"]),
        pulses_header(f"{name}-pulses", ["tibialis", "calf"]),
        events_header(f"{name}-events"),
    ]
    with ExitStack() as stack:
        decisions, pulses, events = (stack.enter_context(closing(LslOutlet(header))) for header in headers)
        inlets = []
        for stream in ("decisions", "pulses", "events"):
            inlets.append(pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-{stream}", 1, 20)[0], recover=False))
            inlets[-1].open_stream(20)
        decisions.push(now_s, [1])
        pulses.push(now_s + 1, [0.0, 250.5])
        events.push(now_s + 2, ["fault: électrode"])
        received = [inlet.pull_sample(20) for inlet in inlets]
        assert received == [([1], now_s), ([0, 250.5], now_s + 1), (["fault: électrode"], now_s + 2)]
        assert "<phase>swing</phase>" in inlets[0].info(20).as_xml()
        assert inlets[1].info(20).get_channel_labels() == ["tibialis", "calf"]
        assert abs(pylsl.local_clock() - time.monotonic()) < 1
        with pytest.raises(DeviceError, match="holds markers"):
            LslInlet(f"{name}-events", [1], Clock()).open()


@pytest.mark.parametrize(("phases", "rejoined"), [(["stance", "swing"], True), (["swing", "stance"], False)])
def test_a_reader_that_recovers_as_labrecorder_does_never_gets_indexes_under_other_names(phases, rejoined):
    name = unique_name()
    with closing(LslOutlet(decisions_header(name, ["stance", "swing"]))):
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, 1, 20)[0], recover=True)
        inlet.open_stream(20)
    with closing(LslOutlet(decisions_header(name, phases))) as outlet:
        give_up, sample = time.monotonic() + (20 if rejoined else 3), None
        while sample is None and time.monotonic() < give_up:
            outlet.push(time.monotonic(), [1])
            sample, _ = inlet.pull_sample(0.05)
    assert sample == ([1] if rejoined else None)
