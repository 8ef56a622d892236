"""A bad configuration is refused before any port opens, and `doctor` says what is wrong without stimulating."""

import json
import os
import re
import select
import tomllib
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

import rtgait
from rtgait.rig.examples import EMULATED_RIG
from rtgait.service import realtime
from rtgait.service.doctor import wake_lateness
from tests.support import cli, cli_json, model, refusal, rig, walk, write_toml

pytestmark = pytest.mark.xdist_group("emg-gait")


@pytest.fixture
def lab(tmp_path):
    """A sound configuration, whose stimulator must hear nothing."""
    master, slave = os.openpty()
    rtgait.save_model(model("emg-gait"), tmp_path / "demo.model")
    rtgait.write_csv(walk("emg-gait", 1).cut(0, 1500), tmp_path / "a.csv")
    text = EMULATED_RIG.replace('kind = "simulator"', 'kind = "file"\npath = "a.csv"').replace(
        "emulator", os.ttyname(slave)
    )
    (tmp_path / "rig.toml").write_text(text)
    yield tmp_path / "rig.toml"
    assert not select.select([master], [], [], 0)[0]
    os.close(master)
    os.close(slave)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_on_s", "max_on", "did you mean 'max_on_s'"),
        ("[daemon]", "[deamon]", "did you mean 'daemon'"),
        ('path = "a.csv"', 'pth = "a.csv"', "did you mean 'path'"),
        ("max_charge_nc = 80", "", "max_charge_nc is missing"),
        ("maximum_ua = 200", "maximum_ua = 301", "over max_current_ua"),
        ("maximum_ua = 200", "maximum_ua = nan", "maximum_ua"),
        ("maximum_ua = 200", 'maximum_ua = "200"', "maximum_ua"),
        ("maximum_ua = 200", "maximum_ua = true", "maximum_ua"),
        ("max_charge_nc = 80", "max_charge_nc = 49", "over max_charge_nc"),
        ("max_on_s = 2", "max_on_s = 2\nmax_rise_ua = 20", "lengthen ramp_up_ms"),
        ("threshold_ua = 40", "threshold_ua = 250", "not under maximum_ua"),
        ("threshold_ua = 40", "threshold_ua = -1", "threshold_ua"),
        ("per_volt = 100", "per_volt = 10", "the device can give"),
        ("per_volt = 100", "per_volt = 1000000", "cannot ramp"),
        ("isolator_ua_per_volt = 100", "", "isolator_ua_per_volt is missing"),
        ("per_volt = 100", 'per_volt = 100\ntrigger = "daq"', "needs a source of kind"),
        ("output = 2", "output = 1", "same output"),
        ("output = 2", "output = 5", "no output 5"),
        ('["swing"]', '["flight"]', "'flight'"),
        ("[daemon]", "[blanking]\nblank_ms = 0.5\n[daemon]", "raise blanking.blank_ms"),
        ("[daemon]", '[blanking]\nmode = "marker"\n[daemon]', "blanking.marker is missing"),
        ('kind = "file"\npath = "a.csv"', 'kind = "simulator"', "rate of 24000"),
        ('path = "a.csv"', 'path = "a.csv"\nread = { channels = ["v*"] }\nrepeat = 3', "repeat"),
        (
            'kind = "file"\npath = "a.csv"',
            'kind = "bitalino"\nport = "x"\ninputs = { calf = "A1" }',
            "needs the channel",
        ),
        ('kind = "pulsepal"', 'kind = "pulspal"', "did you mean 'pulsepal'"),
        ('kind = "file"', 'kind = "daq"', "did you mean 'nidaq'"),
        ('model = "demo.model"', "", "model is missing"),
        ('model = "demo.model"', 'model = "a.csv"', "not an rtgait model"),
        ("max_on_s = 2", "max_on_s = 2,5", "not valid TOML"),
    ],
)
def test_it_is_refused_with_its_cause(lab, old, new, words):
    assert old in lab.read_text()
    lab.write_text(lab.read_text().replace(old, new))
    assert words in refusal("run", lab, "--arm")


def test_a_hasomed_step_cannot_ramp_a_rat_cuff(lab):
    lab.write_text(lab.read_text().replace("pulsepal", "rehamove3").replace("isolator_ua_per_volt = 100", ""))
    assert "step of 500 uA cannot ramp" in refusal("run", lab, "--arm")


def test_run_plays_a_file_in_real_time_and_ends_with_it(lab):
    lab.write_text(re.sub(r'port = ".*"', 'port = "emulator"', lab.read_text()), encoding="utf-16", newline="\r\n")
    summary = cli_json("run", lab, "--arm")
    assert summary["frames"] == 90 and 60 <= summary["pulses"] + summary["withheld_pulses"] <= 70  # After the checks.
    assert os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_OTHER


def findings(*words):
    result = cli("doctor", *words, "--json")
    found = {each["check"]: each for each in json.loads(result.out)["findings"]}
    assert all(each["mend"] for each in found.values() if each["level"] != "ok")
    return result.status, found


def test_doctor_passes_a_sound_rig_and_finds_a_slow_latency_timer(lab, tmp_path, monkeypatch):
    status, found = findings(lab)
    assert status == 0 and {"real-time priority", "locked memory", "timer jitter", "stimulator port", "model"} <= set(
        found
    )
    timer = tmp_path / Path(tomllib.loads(lab.read_text())["stimulator"]["port"]).name / "latency_timer"
    timer.parent.mkdir()
    timer.write_text("16\n")
    monkeypatch.setattr("rtgait.rig.findings.USB_SERIAL", tmp_path)
    assert findings(lab)[1]["stimulator latency timer"]["level"] == "problem"


def test_doctor_finds_a_missing_port_and_a_model_that_does_not_fit(lab):
    values = rig("nidaq")
    values["stimulator"]["port"] = "absent"
    status, found = findings(write_toml(lab, values))
    assert status == 1 and found["stimulator port"]["level"] == "problem" and "1000 Hz" in found["model"]["detail"]
    rtgait.save_model(model("wpt-gmm"), lab.with_name("demo.model"))
    assert "24009.6 Hz" in findings(lab)[1]["card"]["detail"]


def test_without_real_time_rights_there_is_one_warning(caplog):
    with (
        mock.patch("os.sched_setscheduler", side_effect=PermissionError),
        mock.patch.object(realtime, "may_lock_memory", return_value=False),
        realtime.real_time(50, None),
    ):
        pass
    assert len(caplog.records) == 1 and "SCHED_FIFO and locked memory" in caplog.text


def test_the_empty_loop_wakes_at_the_phase_asked_for(monkeypatch):
    now_s, wakes_s = [100.0], []

    def sleep(seconds):
        now_s[0] += seconds + 0.001
        wakes_s.append(now_s[0])

    monkeypatch.setattr("rtgait.service.doctor.time", SimpleNamespace(monotonic=lambda: now_s[0], sleep=sleep))
    late_s, _ = wake_lateness(3, priority=0, phase_s=7.005)
    assert late_s == pytest.approx([0.001] * 3)
    assert wakes_s == pytest.approx([100.006 + frames / 60 for frames in (1, 2, 3)])
