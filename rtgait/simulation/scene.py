"""What the emulated sources of one rig share: the subject, the time of its walk, and the pulses that reach it."""

import threading
from collections.abc import Callable, Collection, Sequence

from firmware_bridge.stimulator import DeliveredPulse
from rtgait.errors import listing, require
from rtgait.frames import nominal_rate
from rtgait.recordings.recording import Recording
from rtgait.simulation.bodies import Body, HealthyRat, LimbBody, RecordedBody, usual_channels
from rtgait.simulation.limb import Limb
from rtgait.simulation.settings import RigSimulation


class Scene:
    """One subject. Its walk begins when the first source starts, and runs at the pace of that source's clock."""

    def __init__(
        self, settings: RigSimulation, recording: Recording | None = None, inputs: Sequence[Collection[str] | None] = ()
    ) -> None:
        """`inputs` holds each source's names, or None for a source that takes whatever the others leave."""
        self._settings, self._recording = settings, recording
        self._several = len(inputs) > 1
        self._taken = {name for names in inputs for name in names or ()}
        self._all_named = None not in inputs
        self.limb = Limb(settings) if settings.limb and recording is None else None
        self.listeners: list[Callable[[DeliveredPulse], None]] = []
        """One for each source."""
        self._lock = threading.Lock()
        self._began_s: float | None = None
        self._pace = 1.0

    def free_channels(self, marker: str | None) -> list[str]:
        """The subject's usual channels that no source has named."""
        usual = usual_channels(self._settings) if self._recording is None else self._recording.channels
        channels = dict.fromkeys(filter(None, [*usual, marker, self._settings.foot_switch]))
        return [name for name in channels if name not in self._taken]

    def check_foot_switch(self, channels: Sequence[str]) -> None:
        """`channels` are one source's."""
        names = sorted(self._taken.union(channels))
        left_to_another = self._several and not self._all_named
        found = self._settings.foot_switch in (None, *names) or left_to_another
        require(found, f"foot_switch is not among the inputs {listing(names)}")

    def body(self, settings: RigSimulation, inputs: Sequence[str], digital: Collection[str]) -> Body:
        """What one source's inputs are wired to. The settings have that source's rate."""
        if self.limb:
            return LimbBody(self.limb, settings, inputs, digital)
        if (recording := self._recording) is None:
            return HealthyRat(settings, inputs, digital, by_name=self._several)
        require(
            self._several or settings.rate in (None, nominal_rate(recording.rate_hz)),
            f"{recording.name} is at {recording.rate_hz:g} Hz and the source at {settings.rate} Hz; "
            f"add read = {{ resample = {settings.rate} }}",
        )
        return RecordedBody(recording, settings.rate, inputs, digital)

    def join(self, started_s: float, rate_hz: float, nominal_hz: int) -> tuple[float, float]:
        """Where in the walk a source's sample 0 lies, and how far apart its samples do.

        The subject waits for a lone source that stops and starts again, but not for one of several.
        """
        with self._lock:
            if self._began_s is None or len(self.listeners) == 1:
                self._began_s, self._pace = started_s, rate_hz / nominal_hz
            return (started_s - self._began_s) * self._pace, self._pace / rate_hz

    def stimulate(self, pulse: DeliveredPulse) -> None:
        if self.limb and self._began_s is not None:
            self.limb.stimulate((pulse.time_s - self._began_s) * self._pace, pulse)
        for listener in self.listeners:
            listener(pulse)
