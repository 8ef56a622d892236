"""Whole runs with the real liblsl, on loopback."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

import rtgait
from firmware_bridge.clock import VirtualClock
from rtgait.frames import frame_start
from rtgait.messages.commands import Disarm
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.daemon import Daemon
from rtgait.service.outlet.outlet import Outlet, outlet_findings
from rtgait.sessions.reader import read_session
from tests.hil.rigs import model_for, rig
from tests.lsl_support import pylsl, sender, unique_name
from tests.sources.rigs import whole_rig
from tests.support import model, real, run, study, until, walk, write_toml

pytestmark = pytest.mark.xdist_group("processes")
SECONDS = 3
PATIENCE_S = 30


def mouse():
    return rtgait.read(real("emg-mouse-treadmill/wt-1-non*")[0], study("mouse"))


@pytest.mark.parametrize("source", [mouse, lambda: walk("emg-gait", 1)], ids=["real", "simulated"])
@pytest.mark.slow
def test_a_recording_sent_by_another_process_is_stored_whole_and_decided_as_predict_decides(source, tmp_path):
    recording = source()
    trained, count = rtgait.train("emg-gait", [recording]), SECONDS * round(recording.rate_hz)
    rtgait.save_model(trained, tmp_path / "demo.model")
    backwards = recording.samples[: 2 * count, ::-1], recording.rate_hz, recording.channels[::-1]
    with sender(tmp_path, *backwards) as (name, process):
        inputs = {channel: channel for channel in recording.channels}
        # With a socket the run outlasts a busy machine's `behind`.
        values = rig({"kind": "lsl", "name": name, "inputs": inputs}, "none", daemon={"record_to": ".", "socket": "s"})
        summary = rtgait.run(write_toml(tmp_path / "rig.toml", values), seconds=SECONDS)
        assert process.poll() is None and summary.frames == 60 * SECONDS, summary.fault
    session = read_session(next(tmp_path.glob("*.xdf")))
    np.testing.assert_array_equal(session.recording.samples, recording.samples[:count])
    assert session.codes.tolist() == rtgait.predict(trained, recording).codes[: 60 * SECONDS].tolist()
    assert set(session.codes) == {0, 1}


def inlet_of(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, 1, PATIENCE_S)[0], recover=False)
    inlet.info(PATIENCE_S)
    inlet.open_stream(PATIENCE_S)
    return inlet


def pull(inlet, count):
    samples, stamps_s = zip(*(inlet.pull_sample(PATIENCE_S) for _ in range(count)))
    return list(samples), np.array(stamps_s)


@pytest.mark.parametrize(("source", "stimulator"), [("nidaq", "nidaq"), ("lsl", "stimjim")])
def test_the_outlets_stamps_are_the_times_at_which_the_emulators_sampled_and_pulsed(source, stimulator):
    """On the virtual clock those times are known exactly. The stamps cross the real library all the same."""
    name, clock, records = unique_name(), VirtualClock(), []
    values = rig(source, stimulator) | {"model": None}
    if source == "lsl":
        values["source"]["delay_ms"], values["simulation"]["link_delay_ms"] = 50, 20
    clock.sleep_until(100.0)
    with rig_for(Config.of(values), clock, model_for(source)) as made, closing(Outlet(made, name)) as outlet:
        outlet.start()
        decisions, pulses, events = (inlet_of(f"{name}-{each}") for each in ("decisions", "pulses", "events"))
        Daemon(made, records.append).run(arm=True, seconds=2)
        outlet.frames(records)
        outlet.event({"command": "mark", "text": "tapis à 20", "frame": 3, "clock_s": 100.25})
        codes, sampled_s = pull(decisions, len(records))
        currents_ua, pulsed_s = pull(pulses, sum(any(record.sent_ua) for record in records))
        assert pull(events, 1) == ([["mark tapis à 20"]], 100.25) and not outlet.alarms()
    subject, delivered = (
        made.wiring.subject,
        [each for each in made.wiring.stimulator_emulator.pulses if each.output == 1],
    )
    ends_s = subject.started_s + frame_start(np.arange(1, 121), made.source.nominal_hz) / subject.rate_hz
    assert codes == [[record.code] for record in records]
    assert sampled_s[60:] == pytest.approx(ends_s[60:], abs=2e-3 if source == "lsl" else 1e-4)
    assert pulsed_s == pytest.approx([pulse.time_s for pulse in delivered], abs=1e-4)
    assert [each[0] for each in currents_ua] == pytest.approx([pulse.current_ua for pulse in delivered], rel=1e-6)


def test_a_run_with_lsl_outlet_sends_every_decision_and_its_last_event():
    name, inlets = unique_name(), []
    at = {
        0: lambda made: inlets.extend(inlet_of(f"{name}-{each}") for each in ("decisions", "events")),
        59: lambda made: made.loop.command(Disarm()),
    }
    pulled = []
    with ThreadPoolExecutor() as pool:  # An inlet gives nothing once its stream has ended, so it is read meanwhile.
        at[1] = lambda made: pulled.extend(pool.submit(pull, *each) for each in zip(inlets, (60, 1)))
        live = run(rig("bitalino", daemon={"lsl_outlet": name}), model("emg-gait"), 1, at=at)
    decisions, events = (each.result()[0] for each in pulled)
    assert decisions == [[record.code] for record in live.records] and events == [["disarm"]]
    assert not live.summary.alarms


def test_an_outlet_that_stalls_or_dies_is_an_alarm_and_never_holds_the_loop(monkeypatch):
    monkeypatch.setattr("rtgait.service.outlet.outlet._STALLED_S", 0.1)
    values, records = rig("bitalino") | {"model": None}, []
    with rig_for(Config.of(values), VirtualClock(), model("emg-gait")) as made:
        Daemon(made, records.append).run(arm=True, seconds=1)
        with closing(Outlet(made, unique_name())) as outlet:
            outlet.start()
            process = outlet._child.process
            process.send_signal(signal.SIGSTOP)
            for _ in range(1000):  # Far more than the line holds.
                outlet.frames(records)
            assert "stalled" in until(outlet.alarms)[0].message and outlet._child.backlog < 2**21
            process.send_signal(signal.SIGCONT)
            until(lambda: not outlet.alarms())
            process.kill()
            until(lambda: any("died" in alarm.message for alarm in outlet.alarms()))


def test_an_outlet_without_pylsl_gives_the_install_command(tmp_path, monkeypatch):
    (tmp_path / "pylsl.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with (
        rig_for(Config.of(rig("bitalino", "none") | {"model": None}), VirtualClock()) as made,
        closing(Outlet(made, "rig")) as outlet,
        pytest.raises(rtgait.InputError, match=r"rtgait\[lsl\]"),
    ):
        outlet.start()
    assert "rtgait[lsl]" in next(outlet_findings("rig")).mend


def test_each_decoder_has_a_stream_and_each_pulse_of_a_train_its_own_sample():
    name, records = unique_name(), []
    train = {"pulse_hz": 45, "opening_pulses": 2, "opening_gap_ms": 8}
    values, models = whole_rig(["feet", "imu"], {"imu": "feet", "feet": None}, **train)
    with rig_for(Config.of(values), VirtualClock(), models) as made, closing(Outlet(made, name)) as outlet:
        outlet.start()
        imu, feet, pulses = (inlet_of(f"{name}-{each}") for each in ("decisions", "decisions-feet", "pulses"))
        Daemon(made, records.append).run(arm=True, seconds=3)
        outlet.frames(records)
        delivered = made.wiring.stimulator_emulator.pulses
        imu_codes = [[record.tracks[0].code] for record in records if len(record.tracks[0].samples)]
        assert pull(feet, len(records))[0] == [[record.code] for record in records]
        assert pull(imu, len(imu_codes))[0] == imu_codes
        currents_ua, pulsed_s = pull(pulses, len(delivered))
    assert len(delivered) > 30 and currents_ua == [[pulse.current_ua] for pulse in delivered]
    assert pulsed_s == pytest.approx([pulse.time_s for pulse in delivered], abs=1e-3)
