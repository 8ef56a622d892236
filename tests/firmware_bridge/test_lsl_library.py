"""Against the real liblsl, with the sender in another process."""

import signal
import time
from contextlib import closing

import numpy as np
import pytest

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.driver import LslInlet
from firmware_bridge.lsl.outlet import LslOutlet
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
    with closing(LslOutlet(name, ["stance", "swing"], ["tibialis", "calf"])) as outlet:
        inlets = []
        for stream in ("decisions", "pulses", "events"):
            inlets.append(pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-{stream}", 1, 20)[0], recover=False))
            inlets[-1].open_stream(20)
        outlet.decision(now_s, 1)
        outlet.pulses(now_s + 1, [0.0, 250.5])
        outlet.event(now_s + 2, "fault: électrode")
        received = [inlet.pull_sample(20) for inlet in inlets]
        assert received == [([1], now_s), ([0, 250.5], now_s + 1), (["fault: électrode"], now_s + 2)]
        assert "<phase>swing</phase>" in inlets[0].info(20).as_xml()
        assert inlets[1].info(20).get_channel_labels() == ["tibialis", "calf"]
        assert abs(pylsl.local_clock() - time.monotonic()) < 1
        with pytest.raises(DeviceError, match="holds markers"):
            LslInlet(f"{name}-events", [1], Clock()).open()
