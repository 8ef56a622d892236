"""Which channels each kind of source offers, and in which units."""

import numpy as np
import pytest

import rtgait
from firmware_bridge.clock import VirtualClock
from firmware_bridge.openephys.emulator import OpenEphysEmulator
from rtgait.rig.config import Config
from tests.hil.rigs import model_for, rig
from tests.support import run


def first_frame(source_table, needed=(), **simulation):
    """The source, once it has been open, and its first frame."""
    config = Config.of(rig(source_table, "none", simulation={"signal": "emg"} | simulation) | {"model": None})
    with config.wiring(VirtualClock()) as wiring:
        source = config.source.build(wiring, needed)
        source.open()
        try:
            source.start()
            return source, source.read()
        finally:
            source.close()


@pytest.mark.parametrize(
    ("table", "units"),
    [
        ({"kind": "nidaq", "device": "emulator", "inputs": {"a": "ai0"}}, ("V",)),
        ({"kind": "bitalino", "port": "emulator", "inputs": {"a": "A1", "b": "I1"}}, ("mV", "")),
        ({"kind": "trigno", "host": "emulator", "inputs": {"a": 2}}, ("V",)),
        ({"kind": "lsl", "name": "emulator", "inputs": {"a": 1}}, ("",)),
    ],
)
def test_a_source_tells_its_units(table, units):
    assert first_frame(table)[0].units == units


@pytest.mark.parametrize(
    ("names", "units"),
    [({2: "ADC1", 3: "A1_AUX2", 4: "nerve"}, ("uV", "V", "mV", "", "V")), (None, ("", "", "", "", "V"))],
)
def test_open_ephys_has_a_unit_for_each_kind_of_input(monkeypatch, names, units):
    monkeypatch.setattr(OpenEphysEmulator, "__enter__", _naming(names))
    table = {"kind": "openephys", "host": "emulator", "inputs": {"a": 1, "b": 2, "c": 3, "d": 4, "e": "TTL1"}}
    assert first_frame(table, foot_switch="e")[0].units == units


def _naming(names):
    enter = OpenEphysEmulator.__enter__

    def named(emulator):
        emulator.names = names
        return enter(emulator)

    return named


@pytest.mark.parametrize(
    ("inputs", "words"),
    [({"a": "3.gyro"}, '"3.gyro_x"'), ({"a": "17.gyro_x"}, "1 to 16"), ({"a": 3, "b": "3.gyro_x"}, "different rates")],
)
def test_a_wrong_trigno_input_is_refused(inputs, words):
    with pytest.raises(rtgait.InputError, match=words):
        first_frame({"kind": "trigno", "host": "emulator", "inputs": inputs})


@pytest.mark.parametrize("read", [{}, {"gaps": "blank"}])
def test_a_file_keeps_the_channels_that_no_model_uses_and_their_gaps_cost_nothing(tmp_path, read):
    rows = [f"{row / 600},{np.sin(row):.4f},{'' if row == 3 else f'{np.cos(row):.4f}'}" for row in range(600)]
    (tmp_path / "a.csv").write_text("\n".join(["time,calf,ankle", "s,mV,deg", *rows]))
    table = {"kind": "file", "path": str(tmp_path / "a.csv"), "read": read}
    source, frame = first_frame(table, needed=("calf",))
    assert (source.channels, source.units) == (("calf", "ankle"), ("mV", "deg")) and frame.missing is None
    expected = np.column_stack([np.sin(np.arange(10)), np.cos(np.arange(10))])
    expected[3, 1] = np.nan
    assert frame.samples == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_a_file_whose_other_channels_cannot_be_read_still_plays_and_says_so(tmp_path, caplog):
    rows = [f"{row / 600},{np.sin(row):.4f},{'1.2.3' if row == 300 else np.cos(row)}" for row in range(600)]
    (tmp_path / "a.csv").write_text("\n".join(["time,calf,x", *rows]))
    source, _ = first_frame({"kind": "file", "path": str(tmp_path / "a.csv")}, needed=("calf",))
    assert source.channels == ("calf",) and "only the channels that are decoded will be recorded" in caplog.text


def test_the_emulated_bitalino_has_no_artefact_on_a_digital_input():
    values = rig("bitalino", simulation={"artefact": 1000})
    values["source"]["inputs"] = values["source"]["inputs"] | {"heel": "I2"}
    live = run(values, model_for("bitalino"), 3)
    heel = np.concatenate([record.samples for record in live.records])[:, -1]
    assert len(live.pulses) > 50 and 2 <= np.count_nonzero(np.diff(heel)) <= 30
