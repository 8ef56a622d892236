"""`max_on_s`, `min_rest_s` and `max_duty_percent`, judged by what the emulated stimulator delivered."""

import numpy as np
import pytest

from rtgait.messages.pulses import Fate
from tests.bench_rig import REJECTED, STANCE, SWING, TIBIAL


def armed(bench, pulse_hz=60, **tables):
    rig = bench(blanking={"pulse_hz": pulse_hz}, **tables)
    rig.ask("arm")
    return rig


def walk(rig, strides, stance, swing, code=SWING):
    for _ in range(strides):
        rig.frames(stance, STANCE)
        rig.frames(swing, code)


def was_cut(rig):
    return any(pulse.fate == Fate.REFUSED for record in rig.records for pulse in record.pulses)


@pytest.mark.parametrize("pulse_hz", [60, 30, 20])
def test_an_output_is_on_for_max_on_s_at_every_pulse_rate(bench, pulse_hz):
    rig = armed(bench, pulse_hz)
    rig.frames(300)
    assert len(rig.currents(TIBIAL)) == 2 * pulse_hz and rig.status["channels"][1]["resting"]


@pytest.mark.parametrize("pulse_hz", [60, 30, 20])
@pytest.mark.parametrize(("stance", "code"), [(121, SWING), (99, REJECTED), (99, SWING)])
def test_one_odd_frame_is_no_rest(bench, pulse_hz, stance, code):
    rig = armed(bench, pulse_hz)
    walk(rig, 6, stance, 1, code)
    assert 1.8 <= rig.on_s(TIBIAL) <= 2.5


def test_frequent_breaks_of_two_frames_are_no_rest_either(bench):
    rig = armed(bench, channel={"ramp_up_ms": 0, "ramp_down_ms": 0})
    walk(rig, 40, 8, 2)
    assert rig.on_s(TIBIAL) <= 2


@pytest.mark.parametrize(("limits", "rest_s"), [({}, 1.0), ({"min_rest_s": 3}, 3.0)])
def test_reaching_the_limit_forces_a_real_rest_which_ends_between_bursts(bench, limits, rest_s):
    rig = armed(bench, limits=limits)
    rig.frames(125)
    walk(rig, 12, 14, 6)
    times = np.array([pulse.time_s for pulse in rig.device.pulses if pulse.output == TIBIAL])
    gap = np.diff(times).argmax()
    assert rest_s <= times[gap + 1] - times[gap] < rest_s + 0.4
    assert rig.currents(TIBIAL)[gap + 1] == pytest.approx(30, abs=0.1) and rig.currents(TIBIAL)[-8] > 149


def test_after_a_rest_the_whole_time_is_there_again(bench):
    rig = armed(bench)
    rig.frames(200)
    rig.frames(3, SWING)
    rig.frames(200)
    assert rig.on_s(TIBIAL) == pytest.approx(4, abs=0.04)


def test_a_break_pays_back_ten_times_its_length_and_no_more(bench):
    rig = armed(bench, channel={"ramp_up_ms": 0, "ramp_down_ms": 0})
    walk(rig, 1, 100, 5)
    rig.frames(100)
    assert len(rig.currents(TIBIAL)) == 100 + 5 + (20 + 10 * 5)


@pytest.mark.parametrize("pulse_hz", [60, 30, 20])
@pytest.mark.parametrize(("stance", "swing"), [(9, 5), (22, 6), (14, 7), (42, 25), (110, 25)])
def test_ordinary_walking_from_mouse_to_slow_human_is_never_cut(bench, pulse_hz, stance, swing):
    rig = armed(bench, pulse_hz)
    walk(rig, 600 // (stance + swing), stance, swing)
    assert not was_cut(rig) and not rig.alarms


def test_the_cap_on_duty_holds_in_every_ten_seconds(bench):
    rig = armed(bench, limits={"max_duty_percent": 30})
    walk(rig, 25, 42, 18)
    on = np.array([record.sent_ua[1] > 30 for record in rig.records])
    assert 175 <= np.convolve(on, np.ones(600, int)).max() <= 180 and on[900:].any()


def test_neither_a_disarm_nor_a_new_model_wipes_the_account(bench, tmp_path):
    from rtgait import save_model
    from tests.bench_rig import stored_model

    save_model(stored_model(), tmp_path / "m")
    rig = armed(bench, limits={"min_rest_s": 5, "max_duty_percent": 50})
    rig.ask("set", channel="tibial", maximum_ua=90)
    rig.frames(130)
    before = rig.loop.parts
    assert rig.ask("disarm")["ok"] and rig.ask("model", path=str(tmp_path / "m"))["ok"] and rig.ask("arm")["ok"]
    walk(rig, 4, 20, 10)
    assert rig.loop.parts is not before and rig.status["channels"][1]["maximum_ua"] == 90
    assert len(rig.currents(TIBIAL)) == 120 and sum(rig.gate.saved()["outputs"][1]["on_time"]["recent"]) == 120
