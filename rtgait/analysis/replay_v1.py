"""The gate's rules as they stood for sessions of format 1, so that those still replay exactly. It drives no device.

Any slot at threshold ended an output's time on, and a test burst climbed at the slope of its channel's ramp.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from rtgait.policy.output_stage import OutputStage
from rtgait.safety.gate import Burst, Gate
from rtgait.safety.limits import whole_steps
from rtgait.safety.on_time import OnTime


class _GateV1(Gate):
    def test(self, burst: Burst, now_s: float) -> None:
        last = list(self._last)
        self.on_times[burst.output] = OnTime()
        super().test(burst, now_s)
        self._last = last

    def _limit(self, output: int, steps: int, burst: Burst | None) -> int:
        ceiling, on_time, last = self.ceilings[output], self.on_times[output], self._last[output]
        on_time.used_frames = on_time.used_frames + self._frames_per_slot if steps > ceiling.threshold else 0
        on_time.resting = on_time.used_frames > ceiling.time.on_frames
        if on_time.resting:
            return 0
        slope = min(ceiling.slope, ceiling.rise)
        return min(steps, last + slope if last else ceiling.threshold or slope)

    def commit(self, sent: Sequence[int], now_s: float) -> None:
        for output, (steps, ceiling) in enumerate(zip(sent, self.ceilings)):
            self._last[output] = steps or max(0, self._last[output] - min(ceiling.slope, ceiling.rise))
        self.last_pulse_s = now_s if any(sent) else self.last_pulse_s


class OutputStageV1(OutputStage):
    """Replays a session that was recorded under the first rules. Give it limits with no ceiling on the threshold."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.gate = _GateV1(self.gate.ceilings, self._slot_frames)

    def command(self, command: Mapping[str, Any], now_s: float) -> None:
        if command["command"] != "test":
            super().command(command, now_s)
            return
        steps = whole_steps(command["current_ua"], self.device.ua_per_count)
        slots = max(1, round(command["seconds"] * self.pulse_hz))
        self.gate.test(Burst(self.index_of(command["channel"]), [steps] * slots, 0), now_s)
