"""The safety gate. Every pulse passes here.

Once a frame it is asked to `admit` that frame's pulses, and is then told by `commit` which of them left. It reads no
clock and no device: its time is the sum of the frames' lengths. Only its own methods change its state.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from rtgait.frames import BUDGET_S, FRAME_HZ, FRAME_S
from rtgait.messages.fault import Fault, Refused
from rtgait.messages.pulses import Pulse
from rtgait.safety.bounds import NO_PULSE, Ceiling, Envelope, Strength, limited_rise
from rtgait.safety.on_time import OnTime

BEHIND_S = 0.25
"""A decision this old belongs to another phase of the stride."""
MOST_OPENING_PULSES = 3
"""A triplet may come faster than `max_pulse_hz`. The pulses after it must then wait until the mean rate is kept."""
PULSES_THAT_MAY_BE_MISSED = 2
LONGEST_PAUSE_IN_A_RISE_S = 0.16
"""After more missed pulses, or a longer pause, a muscle has let go, and the next pulse rises from zero."""
REST_BEFORE_TEST_S = 1.0
"""So that a script cannot join test bursts into one long one."""
LONGEST_TEST_FRAMES = FRAME_HZ
LONGEST_HOLD_OF_TEST_FRAMES = FRAME_HZ // 2
"""A relay closes well within this. A burst that waited longer would come as a surprise."""
_LONG_AGO_S = -60.0
_ROUNDING = 1e-6
"""A pulse that is exactly on a limit must not miss it by floating-point error."""

State = Literal["disarmed", "armed", "testing", "fault"]
Hold = Literal["relay", "checking"]
"""Why no pulse may leave for now: the interlock's relay is open, or the signal has not had its first checks."""


class Offer(NamedTuple):
    """What the gate allows in one frame."""

    pulses: tuple[Pulse, ...]
    """One for each that was asked for. One that is refused has no counts."""
    in_time: bool
    """If not, they must all be withheld."""


@dataclass
class _Output:
    """What the gate knows of one output. Times count from the start of the current frame's plan."""

    ceiling: Ceiling
    maximum: Strength = NO_PULSE
    envelope: Envelope = field(default_factory=lambda: Envelope(NO_PULSE, NO_PULSE, FRAME_S))
    on_time: OnTime = field(default_factory=OnTime)
    on_until_s: float = _LONG_AGO_S
    allowed_at_s: float = _LONG_AGO_S
    rate_kept_at_s: float = _LONG_AGO_S
    """When the pulses so far would have ended, had they come at `max_pulse_hz`."""
    received: Strength = NO_PULSE
    received_at_s: float = _LONG_AGO_S
    on: bool = False
    """Whether this frame has asked for a pulse above threshold."""

    def end_frame(self, span_s: float) -> None:
        self.on_time.frame(self.on or self.on_until_s > span_s / 2, self.ceiling.time)
        self.on = False
        self.on_until_s -= span_s
        self.allowed_at_s -= span_s
        self.rate_kept_at_s -= span_s
        self.received_at_s -= span_s


@dataclass
class _Test:
    """The permit for one test burst."""

    channel: int
    maximum: Strength
    envelope: Envelope
    frames_left: int
    held_frames: int = 0


class Gate:
    """Decides which pulses may leave, and how strong. It starts disarmed, and trusts nothing that it is asked."""

    def __init__(self, ceilings: Sequence[Ceiling]) -> None:
        self._outputs = [_Output(ceiling) for ceiling in ceilings]
        self._armed = self._sham = False
        self._holds: set[Hold] = set()
        self._fault: Fault | None = None
        self._test: _Test | None = None
        self._offered: list[Pulse] = []
        self._span_s = FRAME_S

    @property
    def state(self) -> State:
        if self._fault:
            return "fault"
        if self._armed:
            return "armed"
        return "testing" if self._test else "disarmed"

    @property
    def armed(self) -> bool:
        return self._armed

    @property
    def held(self) -> bool:
        """No pulse may leave for now. The state stays as it is."""
        return bool(self._holds)

    def held_by(self, cause: Hold) -> bool:
        return cause in self._holds

    @property
    def fault(self) -> Fault | None:
        return self._fault

    def resting(self, channel: int) -> bool:
        """Whether a limit on time keeps this output off."""
        return self._outputs[channel].on_time.resting

    def arm(self) -> None:
        if self.state not in ("armed", "disarmed"):
            raise Refused(f"cannot arm in the state {self.state!r}; reset a fault, or let a test burst end")
        self._armed = True

    def disarm(self) -> None:
        self._armed, self._test = False, None
        self._rise_from_zero()

    def trip(self, fault: Fault) -> None:
        """Latch a fault. The first one stays: later ones are mostly its effects."""
        self.disarm()
        self._fault = self._fault or fault

    def reset(self) -> None:
        """Clear the fault. The gate stays disarmed."""
        self._fault = None

    def hold(self, cause: Hold, held: bool) -> None:
        if held:
            self._holds.add(cause)
            self._rise_from_zero()
        else:
            self._holds.discard(cause)

    def set_maximum(self, channel: int, maximum: Strength) -> None:
        """The operator's maximum for a channel. No block, ramp or feedback can pass its current or its charge."""
        self._check_strength(channel, maximum)
        self._outputs[channel].maximum = maximum

    def set_envelope(self, channel: int, envelope: Envelope) -> None:
        self._check_envelope(channel, envelope)
        self._outputs[channel].envelope = envelope

    def permit_test(self, channel: int, maximum: Strength, envelope: Envelope, frames: int) -> None:
        """While disarmed, let pulses of up to this strength through on one output, for this many frames."""
        output = self._outputs[channel]
        if self.state != "disarmed":
            raise Refused(f"cannot give a test burst in the state {self.state!r}; disarm, or reset the fault")
        if any(each.received_at_s > _ROUNDING - REST_BEFORE_TEST_S for each in self._outputs):
            raise Refused("a test burst needs a second since the last pulse; wait, and ask again")
        if not 0 < frames <= LONGEST_TEST_FRAMES:
            raise Refused("a burst lasts 1 s at most; ask for less")
        self._check_strength(channel, maximum)
        self._check_envelope(channel, envelope)
        if frames > output.on_time.frames_left(output.ceiling.time):
            raise Refused("the burst is outside the limits on time on; ask for less, or let the output rest")
        self._test = _Test(channel, maximum, envelope, frames)

    def _check_strength(self, channel: int, strength: Strength) -> None:
        ceiling = self._outputs[channel].ceiling
        if not 0 < strength.counts <= ceiling.counts:
            raise Refused("it is outside the limits on current; ask for less")
        if not 0 < strength.charge <= ceiling.charge:
            raise Refused("it is outside the limits on charge; ask for less")

    def _check_envelope(self, channel: int, envelope: Envelope) -> None:
        ceiling = self._outputs[channel].ceiling
        if not envelope.threshold.charge <= ceiling.between_bursts:
            raise Refused("it is outside the limits on the level between bursts; ask for less")
        if not envelope.interval_s * ceiling.pulse_hz >= 1 - _ROUNDING:
            raise Refused("it is outside the limits on the pulse rate; ask for less")

    def admit(self, asked: Sequence[Pulse], span_s: float, late_s: float, *, sham: bool = False) -> Offer:
        """Call it once a frame, with the pulses of the next `span_s` in order of time, and the age of the decision.

        Sham pulses meet the same rules. They reach nobody, so a real pulse does not rise from them.
        """
        self._span_s = span_s
        if sham != self._sham:
            self._sham = sham
            self._rise_from_zero()
        if not late_s < BEHIND_S:  # Written so that NaN trips it too.
            self.trip(Fault("behind", f"the loop fell {1000 * late_s:.0f} ms behind; take load off the machine"))
        for pulse in asked:
            if defect := self._defect_in(pulse):
                self.trip(Fault(defect.name, f"{defect.message}; this is a defect in rtgait, please report it"))
        self._offered = []
        for pulse in asked:
            self._offered.append(self._limited(pulse))
        return Offer(tuple(self._offered), in_time=late_s <= BUDGET_S)

    def _may_stimulate(self, channel: int) -> bool:
        if self._holds:
            return False
        return self._armed or (self._test is not None and self._test.channel == channel)

    def _defect_in(self, pulse: Pulse) -> Fault | None:
        """Start-up and `set` check the settings, so a pulse outside them is never the user's doing."""
        if not 0 <= pulse.channel < len(self._outputs):
            return Fault("bad_request", f"there is no channel {pulse.channel}")
        if not self._may_stimulate(pulse.channel):
            return None
        output = self._outputs[pulse.channel]
        maximum = (self._test or output).maximum
        if not 0 <= pulse.offset_s < self._span_s + BUDGET_S:
            return Fault("bad_request", f"a pulse {pulse.offset_s} s ahead is outside its frame")
        if not pulse.width_us >= output.ceiling.narrowest_us:
            return Fault("bad_request", f"a phase of {pulse.width_us} us is too narrow for the device")
        if not 0 < pulse.counts <= maximum.counts:
            return Fault("over_current", f"{pulse.counts} counts are outside the channel's maximum")
        if not pulse.counts * pulse.width_us <= maximum.charge:
            return Fault("over_charge", f"{pulse.counts} counts for {pulse.width_us} us are over the channel's maximum")
        return None

    def _limited(self, pulse: Pulse) -> Pulse:
        if not self._may_leave(pulse):
            return pulse._replace(counts=0)
        last = self._before(pulse)
        if pulse.counts <= last.counts and pulse.width_us <= last.width_us:
            return pulse
        output = self._outputs[pulse.channel]
        asked, bounds = Strength(pulse.counts, pulse.width_us), self._test or output
        counts, width_us = limited_rise(asked, last, bounds.maximum, bounds.envelope, output.ceiling)
        return pulse._replace(counts=counts, width_us=width_us)

    def _may_leave(self, pulse: Pulse) -> bool:
        """By the state, the time on, the gap and the rate. A pulse that may is counted against the last two."""
        if self._fault or not self._may_stimulate(pulse.channel):
            return False
        output, at_s = self._outputs[pulse.channel], pulse.offset_s
        ceiling = output.ceiling
        self._count_time_on(pulse, output, (self._test or output).envelope)
        if output.on_time.resting:
            return False
        if at_s - output.allowed_at_s < ceiling.least_gap_s - _ROUNDING:
            return False
        if (output.rate_kept_at_s - at_s) * ceiling.pulse_hz > MOST_OPENING_PULSES - 1 + _ROUNDING:
            return False
        output.allowed_at_s = at_s
        output.rate_kept_at_s = max(output.rate_kept_at_s, at_s) + 1 / ceiling.pulse_hz
        return True

    def _count_time_on(self, pulse: Pulse, output: _Output, envelope: Envelope) -> None:
        """What is asked counts, so a pulse that is withheld earns no rest."""
        above = pulse.counts > envelope.threshold.counts or pulse.width_us > envelope.threshold.width_us
        output.on_until_s = pulse.offset_s + envelope.interval_s if above else _LONG_AGO_S
        if above:
            output.on = True
            output.on_time.pulse(math.ceil(envelope.interval_s * FRAME_HZ - _ROUNDING), output.ceiling.time)

    def _before(self, pulse: Pulse) -> Strength:
        """What the subject will last have received. A trigger that drops a pulse drops the rest of its frame too."""
        for earlier in reversed(self._offered):
            if earlier.channel == pulse.channel and earlier.counts:
                return Strength(earlier.counts, earlier.width_us)
        output = self._outputs[pulse.channel]
        pause_s = pulse.offset_s - output.received_at_s - _ROUNDING
        if pause_s > LONGEST_PAUSE_IN_A_RISE_S:
            return NO_PULSE
        if not self._test and pause_s > (PULSES_THAT_MAY_BE_MISSED + 1) * output.envelope.interval_s:
            return NO_PULSE
        return output.received

    def _rise_from_zero(self) -> None:
        for output in self._outputs:
            output.received = NO_PULSE

    def commit(self, sent: Sequence[bool]) -> None:
        """End the frame, and say for each pulse of its offer whether it left. A rise counts from those that did."""
        for pulse, left in zip(self._offered, sent, strict=True):
            if left and pulse.counts:
                output = self._outputs[pulse.channel]
                output.received_at_s = pulse.offset_s
                if self._may_stimulate(pulse.channel):  # A fault may have come since the offer.
                    output.received = Strength(pulse.counts, pulse.width_us)
        for output in self._outputs:
            output.end_frame(self._span_s)
        self._offered = []
        if self._test:
            self._count_test_frame(self._test)

    def _count_test_frame(self, test: _Test) -> None:
        if self._holds:
            test.held_frames += 1
        else:
            test.frames_left -= 1
        if test.frames_left == 0 or test.held_frames == LONGEST_HOLD_OF_TEST_FRAMES:
            self.disarm()

    def saved(self) -> dict[str, Any]:
        """What a disarmed gate remembers, as JSON, so that a session that begins now can be replayed."""
        times = ("on_until_s", "allowed_at_s", "rate_kept_at_s", "received_at_s")
        outputs = [
            {"on_time": output.on_time.saved(), **{key: getattr(output, key) for key in times}}
            for output in self._outputs
        ]
        return {"held": self.held_by("relay"), "outputs": outputs}

    @classmethod
    def restored(cls, ceilings: Sequence[Ceiling], saved: dict[str, Any]) -> "Gate":
        gate = cls(ceilings)
        gate._outputs = [
            _Output(ceiling, **(output | {"on_time": OnTime.restored(output["on_time"])}))
            for ceiling, output in zip(ceilings, saved["outputs"], strict=True)
        ]
        gate.hold("relay", saved["held"])
        return gate
