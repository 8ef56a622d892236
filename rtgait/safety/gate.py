"""The safety gate. Every pulse passes here, in whole steps of the device.

Pulses have slots: one a frame, or one in two or three frames. For each slot the loop calls `admit`, sends what it
returns, and calls `commit` with what really left. The gate reads no clock and no device.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from rtgait.frames import BUDGET_S, FRAME_HZ
from rtgait.messages.fault import Fault, Refused
from rtgait.safety.on_time import OnTime, TimeLimits

BEHIND_S = 0.25
"""A decision this old belongs to another phase of the stride."""
CLOSEST_PULSES_S = 0.008
"""A loop that catches up must not send a doublet, which gives far more force than two pulses apart."""
REST_BEFORE_TEST_S = 1.0
"""So that a script cannot join test bursts into one long one."""
LONGEST_TEST_FRAMES = FRAME_HZ
LONGEST_HOLD_OF_TEST_FRAMES = FRAME_HZ // 2
"""A relay closes well within this. A burst that waited longer would come as a surprise."""


class Ceiling(NamedTuple):
    """The limits of one output, in steps of the device."""

    current: int
    charge: int
    """The steps at which a phase reaches the limit on charge."""
    threshold: int
    """Above this level an output counts as on."""
    slope: int
    """The rise of the channel's ramp from one pulse to the next."""
    rise: int
    """The file's limit on any rise, which holds below threshold and in a test burst too."""
    time: TimeLimits

    def highest_after(self, last: int, slope: int) -> int:
        """The largest pulse that may follow one of `last` steps."""
        if last < self.threshold:
            return min(self.threshold, last + self.rise)
        return last + min(slope, self.rise)


class Burst(NamedTuple):
    """A test burst on one output."""

    output: int
    steps: Sequence[int]
    """For each slot. A 0 is a gap between pulses."""
    slope: int


class Offer(NamedTuple):
    """What the gate allows in one slot."""

    steps: tuple[int, ...]
    in_time: bool
    """If not, the pulses must be withheld."""


class Gate:
    """Starts disarmed. Its states are disarmed, armed, testing and fault."""

    def __init__(self, ceilings: Sequence[Ceiling], frames_per_slot: int = 1) -> None:
        self.ceilings = list(ceilings)
        self.on_times = [OnTime() for _ in ceilings]
        self.nothing = (0,) * len(ceilings)
        self.armed = False
        self.held = False
        """The interlock's relay is open, so a pulse would not arrive. The state stays as it is."""
        self.fault: Fault | None = None
        self.last_pulse_s = -math.inf
        self._frames_per_slot = frames_per_slot
        self._last = [0] * len(ceilings)
        self._burst: Burst | None = None
        self._burst_left: deque[int] = deque()
        self._burst_held_frames = 0
        self._in_gap = False

    @property
    def state(self) -> str:
        if self.fault:
            return "fault"
        if self.armed:
            return "armed"
        return "testing" if self._burst_left else "disarmed"

    def arm(self) -> None:
        if self.state not in ("armed", "disarmed"):
            raise Refused(f"cannot arm in the state {self.state!r}; reset a fault, or let a test burst end")
        self.armed = True

    def disarm(self) -> None:
        self.armed = False
        self._burst_left.clear()

    def trip(self, fault: Fault) -> None:
        """Latch a fault. The first one stays: later ones are mostly its effects."""
        self.disarm()
        self.fault = self.fault or fault

    def reset(self) -> None:
        """Clear the fault. The gate stays disarmed."""
        self.fault = None

    def test(self, burst: Burst, now_s: float) -> None:
        """Let one bounded burst through, in place of the decoder's requests."""
        ceiling, on_time = self.ceilings[burst.output], self.on_times[burst.output]
        frames = len(burst.steps) * self._frames_per_slot
        if self.state != "disarmed":
            raise Refused(f"cannot give a test burst in the state {self.state!r}; disarm, or reset the fault")
        if now_s - self.last_pulse_s < REST_BEFORE_TEST_S:
            raise Refused("a test burst needs a second since the last pulse; wait, and ask again")
        if not 0 < frames <= LONGEST_TEST_FRAMES:
            raise Refused("a burst lasts 1 s at most; ask for less")
        if not 0 < max(burst.steps) <= ceiling.current:
            raise Refused("the burst is outside the limits on current; ask for less")
        if max(burst.steps) > ceiling.charge:
            raise Refused("the burst is outside the limits on charge; ask for less")
        if frames > on_time.frames_left(ceiling.time):
            raise Refused("the burst is outside the limits on time on; ask for less, or let the output rest")
        self._burst, self._burst_left, self._burst_held_frames = burst, deque(burst.steps), 0
        self._last[burst.output] = 0

    def watch(self, late_s: float) -> None:
        """Call it for every frame, with or without a slot."""
        if not late_s < BEHIND_S:  # Written so that NaN trips it too.
            self.trip(Fault("behind", f"the loop fell {1000 * late_s:.0f} ms behind; take load off the machine"))

    def admit(self, request: Sequence[int], late_s: float, now_s: float) -> Offer:
        """The steps that each output may have in this slot."""
        self.watch(late_s)
        burst = self._burst if self._burst_left else None
        if burst:
            request = self._next_of(burst)
        elif self.held or not self.armed:
            request = self.nothing
        self._in_gap = burst is not None and not self.held and not any(request)
        if defect := self._defect_in(request):
            self.trip(Fault(defect.name, f"{defect.message}; this is a defect in rtgait, please report it"))
            return Offer(self.nothing, False)
        allowed = tuple(self._limit(output, steps, burst) for output, steps in enumerate(request))
        fresh = late_s <= BUDGET_S
        spaced = now_s - self.last_pulse_s >= CLOSEST_PULSES_S
        return Offer(allowed, fresh and spaced)

    def _next_of(self, burst: Burst) -> tuple[int, ...]:
        if self.held:
            self._burst_held_frames += self._frames_per_slot
            if self._burst_held_frames >= LONGEST_HOLD_OF_TEST_FRAMES:
                self._burst_left.clear()
            return self.nothing
        steps = self._burst_left.popleft()
        return tuple(steps if output == burst.output else 0 for output in range(len(self.ceilings)))

    def _defect_in(self, request: Sequence[int]) -> Fault | None:
        """Start-up and `set` check the amplitudes, so a request over the limits is never the user's doing."""
        if len(request) != len(self.ceilings):
            return Fault("bad_request", "the request does not name every output")
        for steps, ceiling in zip(request, self.ceilings):
            if not 0 <= steps <= ceiling.current:
                return Fault("over_current", f"{steps} steps are outside max_current_ua")
            if steps > ceiling.charge:
                return Fault("over_charge", f"{steps} steps are over max_charge_nc")
        return None

    def _limit(self, output: int, steps: int, burst: Burst | None) -> int:
        ceiling = self.ceilings[output]
        if not self.on_times[output].allows(steps, ceiling.threshold, self._frames_per_slot, ceiling.time):
            return 0
        slope = burst.slope if burst else ceiling.slope
        return min(steps, ceiling.highest_after(self._last[output], slope))

    def commit(self, sent: Sequence[int], now_s: float) -> None:
        """Rises count from what was delivered, so a run of withheld pulses cannot end in a jump."""
        for output, (steps, ceiling) in enumerate(zip(sent, self.ceilings)):
            if steps:
                self._last[output], self.last_pulse_s = steps, now_s
            elif not self._in_gap:
                self._last[output] = max(0, self._last[output] - ceiling.slope)
