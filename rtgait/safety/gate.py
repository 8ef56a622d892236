"""The safety gate. Every pulse passes here, in whole steps of the device.

Pulses have slots: one a frame, or one in two or three frames. For each slot the loop calls `admit`, sends what it
returns, and calls `commit` with what really left. The gate reads no clock and no device.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rtgait.frames import BUDGET_S
from rtgait.safety.fault import Fault, Refused

BEHIND_S = 0.25
CLOSEST_PULSES_S = 0.008
REST_AFTER_TEST_S = 1.0


class Ceiling(NamedTuple):
    """The limits of one output."""

    current: int
    charge: int
    """The steps at which a phase reaches the limit on charge."""
    threshold: int
    """Above this level an output counts as on."""
    rise: int
    on_slots: int


class Gate:
    def __init__(self, ceilings: Sequence[Ceiling]) -> None:
        self.ceilings = list(ceilings)
        self.armed = False
        self.fault: Fault | None = None
        self.nothing = (0,) * len(ceilings)
        self.resting = [False] * len(ceilings)
        self._on = [0] * len(ceilings)
        self._last = [0] * len(ceilings)
        self._last_pulse_s = float("-inf")
        self._test, self._test_slots = self.nothing, 0

    @property
    def state(self) -> str:
        return "fault" if self.fault else "armed" if self.armed else "testing" if self._test_slots else "disarmed"

    def arm(self) -> None:
        if self.state not in ("armed", "disarmed"):
            raise Refused(f"cannot arm in the state {self.state!r}; reset a fault, or let a test burst end")
        self.armed = True

    def disarm(self) -> None:
        self.armed, self._test_slots = False, 0

    def trip(self, fault: Fault) -> None:
        """Latch a fault. The first one stays: later ones are mostly its effects."""
        self.disarm()
        self.fault = self.fault or fault

    def reset(self) -> None:
        """Clear the fault. The gate stays disarmed."""
        self.fault = None

    def test(self, output: int, steps: int, slots: int, now_s: float) -> None:
        """Let one bounded burst through on one output, in place of the decoder's requests."""
        if self.state != "disarmed" or now_s - self._last_pulse_s < REST_AFTER_TEST_S:
            raise Refused("a test burst needs a disarmed gate with no fault, and a second since the last pulse")
        ceiling = self.ceilings[output]
        if not (0 < steps <= min(ceiling.current, ceiling.charge) and 0 < slots <= ceiling.on_slots):
            raise Refused("the burst is outside the limits on current, charge or time on; ask for less")
        self._test = tuple(steps * (each == output) for each in range(len(self.ceilings)))
        self._test_slots = slots

    def watch(self, late_s: float) -> None:
        """Call it for every frame, with or without a slot."""
        if not late_s < BEHIND_S:
            self.trip(Fault("behind", f"the loop fell {1000 * late_s:.0f} ms behind; take load off the machine"))

    def admit(self, request: Sequence[int], late_s: float, now_s: float) -> tuple[tuple[int, ...], bool]:
        """The steps that each output may have, and whether they are in time to be sent."""
        self.watch(late_s)
        if self._test_slots:
            request, self._test_slots = self._test, self._test_slots - 1
        elif not self.armed:
            request = self.nothing
        if len(request) != len(self.ceilings):
            return self._refuse("bad_request", "the request does not name every output")
        for steps, ceiling in zip(request, self.ceilings):
            if not 0 <= steps <= ceiling.current:
                return self._refuse("over_current", f"{steps} steps are outside max_current_ua")
            if steps > ceiling.charge:
                return self._refuse("over_charge", f"{steps} steps are over max_charge_nc")
        allowed = tuple(self._limit(output, steps) for output, steps in enumerate(request))
        return allowed, late_s <= BUDGET_S and now_s - self._last_pulse_s >= CLOSEST_PULSES_S

    def _refuse(self, name: str, cause: str) -> tuple[tuple[int, ...], bool]:
        self.trip(Fault(name, f"{cause}; this is a defect in rtgait, please report it"))
        return self.nothing, False

    def _limit(self, output: int, steps: int) -> int:
        ceiling, last = self.ceilings[output], self._last[output]
        self._on[output] = self._on[output] + 1 if steps > ceiling.threshold else 0
        self.resting[output] = self._on[output] > ceiling.on_slots
        if self.resting[output]:
            return 0
        return min(steps, last + ceiling.rise if last else ceiling.threshold or ceiling.rise)

    def commit(self, sent: Sequence[int], now_s: float) -> None:
        """Rises count from what was delivered, so a run of withheld pulses cannot end in a jump."""
        for output, (steps, ceiling) in enumerate(zip(sent, self.ceilings)):
            self._last[output] = steps or max(0, self._last[output] - ceiling.rise)
        if any(sent):
            self._last_pulse_s = now_s
