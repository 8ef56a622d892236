"""The alarms that are showing. An alarm says that something is wrong, and stops nothing."""

from collections.abc import Callable, Iterable

from rtgait.messages.fault import Fault

HOLD_S = 2.0
"""An alarm shows for this long after its cause has gone, so that a brief one can be read and a log is not flooded."""


class AlarmBoard:
    """Tells `on_change` of each alarm once when it is raised, and once when it clears."""

    def __init__(self, on_change: Callable[[Fault, bool], None]) -> None:
        self._on_change = on_change
        self._showing: dict[str, tuple[Fault, float]] = {}
        self.ever: dict[str, Fault] = {}
        """The first of each name in this run."""

    @property
    def showing(self) -> list[Fault]:
        return [alarm for alarm, _ in self._showing.values()]

    def update(self, present: Iterable[Fault], now_s: float) -> None:
        for alarm in present:
            if alarm.name not in self._showing:
                self.ever.setdefault(alarm.name, alarm)
                self._on_change(alarm, True)
            self._showing[alarm.name] = alarm, now_s
        for alarm, seen_s in list(self._showing.values()):
            if now_s - seen_s > HOLD_S:
                del self._showing[alarm.name]
                self._on_change(alarm, False)
