"""Each rule of the watch on ENG and EMG, on the few samples that lie just either side of it."""

import numpy as np
import pytest

from rtgait.signals.electrode_watch import ElectrodeWatch

QUIET, LOUD = 20, 40


def square(spread, centre=0, count=8):
    return [centre - spread, centre + spread] * (count // 2)


def railed(lows, highs, count=8, low=-100, high=100, step=1):
    """A frame with so many samples at each extreme, after samples one step apart."""
    return ([0, step] * count)[: count - lows - highs] + [low] * lows + [high] * highs


GOOD, DEAD, STILL = square(25), square(0.9), [25] * 8


class Leads:
    def __init__(self, names="a", trained=True, unit=1.0):
        self.unit, levels = unit, unit * np.array([[QUIET] * len(names), [LOUD] * len(names)], float)
        self.watch = ElectrodeWatch(names, levels if trained else None)

    def frame(self, *leads, hidden=()):
        samples = self.unit * np.array(leads, np.float32).T.copy()
        return self.watch.check(samples, np.isin(np.arange(len(samples)), hidden), None)

    def faults(self, frames):
        """A mark for each frame of one lead."""
        return "".join("F" if self.frame(frame) else "." for frame in frames)

    @property
    def quality(self):
        return self.watch.qualities["a"]


TRAINED = [
    ([GOOD[:7]], "unchecked"),
    ([GOOD[:7], GOOD[7:]], "ok"),
    ([square(1, 512)], "ok"),
    ([square(0.96875, 512)], "dead"),
    ([square(30, 512), square(0.96875, 512, 4), square(0.96875, 512, 4)], "dead"),
    ([square(30, 512), square(1, 512)], "ok"),
    ([square(800, 512)], "ok"),
    ([square(801, 512)], "saturated"),
    # Far out, even a coarse lead is clipped if it meets the same extremes again.
    ([square(320)] * 2, "ok"),
    ([square(321)] * 2, "saturated"),
    ([square(321), square(322)], "ok"),
    # A fine lead is clipped if four samples, and a quarter of them, are at the last window's extremes.
    *(([railed(1, 1), railed(*counts)], "saturated") for counts in [(2, 2), (1, 3), (3, 1), (4, 4, 32)]),
    *(([railed(1, 1), railed(*counts)], "ok") for counts in [(2, 1), (1, 2), (4, 3, 32)]),
    ([railed(1, 1), railed(4, 1, high=99)], "saturated"),
    ([railed(1, 1), railed(3, 1, high=99)], "ok"),
    ([railed(1, 1), railed(1, 4, low=-99)], "saturated"),
    ([railed(1, 1), railed(1, 3, low=-99)], "ok"),
    ([railed(1, 1), [-100, 100, 100, 0], [1, 0, 1, -100]], "saturated"),
    ([railed(1, 1), square(20), square(20)], "ok"),
    ([railed(1, 1), square(21), square(21)], "saturated"),
    # A lead may rest on one code only if its converter's step is 1 to 4.5 times its quietest spread.
    ([STILL], "flat"),
    ([square(10), [10] * 8], "flat"),
    ([square(10.5), [10.5] * 8], "unchecked"),
    ([square(44.5), [44.5] * 8], "unchecked"),
    ([square(45), [45] * 8], "flat"),
    ([[0] * 8, STILL, STILL], "unchecked"),
    # And only within eight times its loudest spread of the baseline, which moves by a 32nd of each change.
    *(([square(25, 1000), square(25, 1320), [level] * 8], "unchecked") for level in (690, 1320)),
    ([square(25, 1000), [1320] * 8], "unchecked"),
    ([square(25, 1000), [1321] * 8], "flat"),
    ([square(25, 1000), square(25, 1320), [689] * 8], "flat"),
]
UNTRAINED = [
    ([square(0.5, 5)], "two-level"),
    ([[5] * 8, [6] * 8], "two-level"),
    ([[-5] * 8, [-6] * 8], "two-level"),
    ([[5] * 8, square(0.5, 6.5)], "ok"),
    ([[7] * 8, square(0.5, 5.5)], "ok"),
    ([railed(1, 1), [900] * 8], "unchecked"),
    ([railed(2, 2, low=-32, high=32, step=2)] * 2, "ok"),
    ([railed(2, 2, low=-32, high=33, step=2)] * 2, "saturated"),
]


@pytest.mark.parametrize("unit", [1.0, 2.0**-12])
@pytest.mark.parametrize(
    ("trained", "frames", "quality"), [(True, *case) for case in TRAINED] + [(False, *case) for case in UNTRAINED]
)
def test_the_verdict_on_a_window_in_any_unit(trained, frames, quality, unit):
    leads = Leads(trained=trained, unit=unit)
    assert "F" not in leads.faults(frames) and leads.quality == quality


def test_blanked_samples_are_not_judged_unless_they_are_no_numbers():
    leads = Leads()
    assert not leads.frame([9999, *GOOD], hidden=[0]) and leads.quality == "ok"
    assert leads.frame([np.nan, *GOOD], hidden=[0]).name == "signal_nan"
    assert leads.faults([GOOD] * 7) == "FFFFF.."


@pytest.mark.parametrize(
    ("frames", "faults"),
    [
        ([GOOD] * 3 + [DEAD] * 6, "........F"),
        ([DEAD] * 5 + [GOOD] + [DEAD] * 2, ".......F"),
        ([DEAD] * 9 + [GOOD] * 7, ".....FFFFFFFFF.."),
        ([DEAD[:4]] * 6 + [GOOD[:4]] * 6, ".....FFFFFF."),
        ([DEAD[:2]] * 8, ".......F"),
        ([[0] * 8] * 6, ".....F"),
    ],
)
def test_six_more_bad_frames_than_good_are_a_fault_until_as_many_good_ones_have_come(frames, faults):
    assert Leads().faults(frames) == faults


@pytest.mark.parametrize(
    ("frame", "name"), [((DEAD, GOOD, DEAD), "a"), ((GOOD, DEAD, DEAD), "b"), ((GOOD, GOOD, DEAD), "c")]
)
def test_the_fault_names_the_first_bad_lead_and_what_it_was_while_it_recovers(frame, name):
    leads = Leads("abc")
    for _ in range(6):
        leads.frame(*frame)
    fault = leads.frame(GOOD, GOOD, GOOD)
    assert fault.name == "signal_dead" and fault.message.startswith(f"channel {name!r} is far quieter")


@pytest.mark.parametrize("still", ["a", "b"])
def test_one_lead_that_rests_for_two_seconds_is_an_alarm_until_it_moves(still):
    leads, frame = Leads("ab"), [STILL[:4] if name == still else GOOD[:4] for name in "ab"]
    leads.frame(GOOD, GOOD)
    assert not any(leads.frame(*frame) or leads.watch.alarms for _ in range(119))
    assert not leads.frame(*frame) and leads.watch.qualities[still] == "flat"
    assert [(each.name, each.message[:11]) for each in leads.watch.alarms] == [("signal_flat", f"channel {still!r}")]
    assert not leads.frame(GOOD, GOOD) and not leads.watch.alarms


def test_all_leads_resting_for_two_seconds_are_a_fault_and_no_number_is_still_named():
    leads = Leads()
    assert leads.faults([GOOD] + [STILL] * 120) == "." * 120 + "F"
    assert leads.frame([np.nan] * 8).name == "signal_nan"


def test_a_switch_may_rest_for_ever_and_a_lead_that_shows_a_third_level_may_not():
    leads = Leads(trained=False)
    assert leads.faults([[5] * 8] + [[6] * 8] * 125 + [[7] * 8] * 120) == "." * 245 + "F"


@pytest.mark.parametrize("other_noise", [0, 1])
def test_electrodes_are_silent_once_all_have_held_still_for_a_quarter_of_a_second(other_noise):
    watch, silent = ElectrodeWatch("ab", None), []
    samples = (np.random.default_rng(0).normal(size=(16, 2)) * [0, other_noise]).astype(np.float32)
    for _ in range(15):
        watch.check(samples, np.zeros(16, np.bool_), None)
        silent.append(watch.silent)
    assert silent == [False] * 14 + [not other_noise]
