"""What follows when the signal is not the one that the model was trained on."""

from typing import Any

import numpy as np

from rtgait.decoding.fit.check import Fit, FitCheck
from rtgait.messages.fault import Fault, Refused

_MOST_CAUSES_NAMED = 4


class FitWatch:
    """An unfit signal is always an alarm. It also stops arming and, if `faults`, a rig that is armed."""

    def __init__(self, check: FitCheck, faults: bool) -> None:
        self._check, self._faults = check, faults
        self._overruled = False

    @property
    def alarm(self) -> Fault | None:
        verdict = self._check.verdict
        if verdict.state != Fit.UNFIT:
            return None
        return Fault("signal_unfit", ". ".join(cause.message for cause in verdict.causes[:_MOST_CAUSES_NAMED]))

    @property
    def still_checking(self) -> bool:
        """Whether the checks that need no walking have yet to give their first verdict, which takes under 1 s."""
        return self._check.first_verdict_pending

    def status(self, legs_checked: bool = False) -> dict[str, Any]:
        """Each leg's signal looks like the other's, so only a backup that agrees makes `legs_checked` true."""
        verdict = self._check.verdict
        causes = [cause.message for cause in verdict.causes]
        checked = {"order_checked": verdict.order_checked, "legs_checked": legs_checked}
        return {"state": str(verdict.state), "causes": causes, **checked}

    def before_arming(self, force: bool) -> None:
        """With `force`, an unfit signal is only an alarm until the next time that the rig is armed."""
        if (alarm := self.alarm) and not force:
            raise Refused(f"the signal does not fit the model: {alarm.message}, or arm with --force")
        self._overruled = force

    def check(self, samples: np.ndarray, hidden: np.ndarray) -> Fault | None:
        """Call it for every frame, with what the decoder saw. Returns the fault for a rig that is armed."""
        self._check.update(samples, hidden)
        return self.alarm if self._faults and not self._overruled else None

    def doubt_order(self) -> None:
        self._check.doubt_order()

    def warm(self) -> None:
        self._check.warm()
