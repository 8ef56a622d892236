"""Sources that another program sends: their keys, their rates, `doctor`, and each way in which a sender fails."""

import sys

import pytest

import rtgait
from firmware_bridge.clock import VirtualClock
from firmware_bridge.lsl.emulator import LslEmulator
from firmware_bridge.openephys.emulator import OpenEphysEmulator
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from tests.hil.rigs import ODD_RATE_HZ, SENDERS, model_for, rig
from tests.support import cli, model, run, walk, write_toml

pytestmark = pytest.mark.xdist_group("eng")


def freeze(device):
    device.silent = True


def die(device):
    device.unplug()


def restart(device):
    device.restart()


def drop_a_channel(device):
    device.selected.remove(7)


def change_rate(device):
    device.rate_hz = 20_000


def lose_a_sensor(device):
    device.out_of_range.add(16)


def stop_trigger(device):
    device.stop_trigger()


@pytest.mark.parametrize(
    ("source", "harm", "faults"),
    [
        *((source, freeze, "source_stalled") for source in SENDERS),
        ("lsl", die, "source_lost"),
        ("lsl", restart, "source_lost"),  # It is also the only way in which an LSL stream can change its channels.
        ("trigno", die, "source_lost"),
        ("trigno", restart, "source_lost"),
        ("trigno", stop_trigger, "source_lost"),
        ("trigno", lose_a_sensor, "source_lost signal_lost"),
        ("openephys", die, "source_lost source_stalled"),  # Only over TCP does ZMQ tell that a peer has gone.
        ("openephys", restart, "source_restarted"),
        ("openephys", drop_a_channel, "source_changed"),
        ("openephys", change_rate, "source_changed"),
    ],
)
def test_a_sender_that_fails_is_a_named_fault_within_250_ms_of_its_data_being_due(source, harm, faults):
    events = []

    def fail(made):
        take = made.loop.take_events
        made.loop.take_events = lambda: [events.append(each.as_json()) or each for each in take()]
        harm(made.wiring.source_emulator)

    live = run(rig(source, "stimjim"), model_for(source), at={30: fail})
    harmed_s, fault = live.records[30].clock_s, next(event for event in events if event["command"] == "fault")
    assert fault["name"] in faults.split() and fault["clock_s"] - harmed_s <= 1 / 60 + 0.25
    assert live.pulses[-1].time_s - harmed_s < 3 / 60 and live.rig.wiring.stimulator_emulator.safe


@pytest.mark.parametrize("source", SENDERS)
def test_a_poor_link_that_drops_a_little_gives_no_false_fault_and_the_losses_are_counted(source):
    values = rig(source, simulation={"bunch_ms": 20, "drop_percent": 0.0, "drift_ppm": 0})
    values["source"]["delay_ms"] = 50

    def drop(made):
        link = made.wiring.source_emulator.link
        link.quality = link.quality._replace(drop_share=0.02)

    live = run(values, model_for(source), 4, at={45: drop})
    assert live.summary.fault is None and live.summary.pulses > 0.95 * 480
    assert 0 < live.summary.lost_samples < 0.05 * 4 * live.rig.source.rate_hz


def test_a_model_of_another_rate_is_told_how_to_retrain_and_then_runs(tmp_path):
    values = rig("lsl")
    with pytest.raises(rtgait.InputError, match=f"--resample {ODD_RATE_HZ}"):
        run(values, model("emg-gait"))
    rtgait.write_csv(walk("emg-gait", 1), tmp_path / "a.csv")
    words = "--preset", "emg-gait", "--resample", ODD_RATE_HZ, "-o", tmp_path / "a.model", tmp_path / "a.csv"
    assert cli("train", *words).status == 0
    live = run(values, rtgait.load_model(tmp_path / "a.model"), 1)
    assert live.summary.fault is None and {0, 1} <= {record.code for record in live.records}


@pytest.mark.parametrize(("source", "emulator"), [("lsl", LslEmulator), ("openephys", OpenEphysEmulator)])
def test_the_rate_is_the_senders_and_rate_hz_only_checks_it(source, emulator, monkeypatch):
    values, make = rig(source, "none") | {"model": None}, emulator.__init__

    def rate_of(sent_hz, **keys):
        monkeypatch.setattr(emulator, "__init__", lambda *given, **more: make(*given[:-1], sent_hz, **more))
        table = {key: value for key, value in values["source"].items() if key != "rate_hz"} | keys
        with rig_for(Config.of(values | {"source": table}), VirtualClock()) as made:
            return made.source.rate_hz

    assert rate_of(20_000) == rate_of(20_000, rate_hz=20_001) == 20_000
    with pytest.raises(rtgait.InputError, match="20000 Hz but rate_hz is 30000"):
        rate_of(20_000, rate_hz=30_000)
    with pytest.raises(rtgait.InputError, match="a rate of 10 Hz; set it to 40 to"):
        rate_of(10)


@pytest.mark.parametrize(
    ("source", "change", "words"),
    [
        ("lsl", {"inputs": {"a": 0}}, "number from 1"),
        ("lsl", {"inputs": {"a": True}}, "number from 1"),
        ("lsl", {"inputs": {"a": [1]}}, "number from 1"),
        ("lsl", {"inputs": {"a": "TA", "b": "TA"}}, "an input of its own"),
        ("lsl", {"name": ""}, "name"),
        ("trigno", {"inputs": {"a": 17}}, "16"),
        ("trigno", {"inputs": {}}, "an input of its own"),
        ("trigno", {"command_port": 65_536}, "command_port"),
        ("trigno", {"hots": "x"}, "did you mean 'host'"),
        ("openephys", {"inputs": {"a": 1, "b": "TTL0"}}, '"TTL1" to "TTL64"'),
        ("openephys", {"inputs": {"a": "CH1"}}, "number from 1"),
        ("openephys", {"inputs": {"a": "TTL1"}}, "no channel among them"),
    ],
)
def test_a_wrong_key_is_refused_with_its_cause(source, change, words):
    values = rig(source)
    values["source"] |= change
    with pytest.raises(rtgait.InputError, match=words):
        Config.of(values)


def findings(values):
    config = Config.of(values)
    with config.wiring(VirtualClock()) as wiring:
        return {finding.check: finding for finding in config.source.findings(wiring)}


@pytest.mark.parametrize(
    ("source", "check", "words"),
    [
        ("lsl", "LSL stream", "1925.926 Hz: tibialis in no stated unit"),
        ("trigno", "Trigno", "3.6.0"),
        ("openephys", "Open Ephys", "30000 Hz"),
    ],
)
def test_doctor_describes_the_sender(source, check, words):
    finding = findings(rig(source))[check]
    assert finding.level == "ok" and words in finding.detail


def test_doctor_finds_open_ephys_at_its_default_buffer_size(monkeypatch):
    assert findings(rig("openephys"))["Open Ephys buffer"].level == "ok"
    monkeypatch.setattr(OpenEphysEmulator, "block_length", lambda self, first: 600)
    assert findings(rig("openephys"))["Open Ephys buffer"].level == "warning"


@pytest.mark.parametrize(("source", "change", "module"), [("lsl", {"name": "Amp"}, "pylsl"), ("openephys", {}, "zmq")])
def test_run_and_doctor_give_the_install_command_of_a_missing_extra(source, change, module, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, module, None)
    values = rig(source, "none") | {"model": None}
    values["source"] |= change
    result, command = cli("run", write_toml(tmp_path / "rig.toml", values)), f"pip install 'rtgait[{source}]'"
    assert result.status and command in result.err and command in findings(values)["source"].mend
