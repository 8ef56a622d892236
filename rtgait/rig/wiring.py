"""What the devices of one rig share: the clock, the folder, and the simulated subject behind their emulators."""

import os
from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firmware_bridge.clock import Clock
from firmware_bridge.poor_link import PoorLink
from firmware_bridge.stimulator import DeliveredPulse
from firmware_bridge.wire import StimulatorDevice
from rtgait.errors import InputError
from rtgait.frames import nominal_rate
from rtgait.rig.tables import Tables
from rtgait.settings import path_in

if TYPE_CHECKING:
    from firmware_bridge.interlock.emulator import InterlockEmulator
    from rtgait.recordings.recording import Recording
    from rtgait.simulation.scene import Scene
    from rtgait.simulation.stimulated import StimulatedSubject

EMULATOR = "emulator"
"""In place of a port, a host or a card's name, it starts that device's emulator."""

EMULATOR_PRIORITY = 40


def hurry(emulator: Any, priority: int = EMULATOR_PRIORITY) -> None:
    """A real device does not wait for the host's scheduler, so an emulator's thread gets real-time priority."""
    if thread_id := emulator.thread.native_id:
        with suppress(OSError):
            os.sched_setscheduler(thread_id, os.SCHED_FIFO, os.sched_param(priority))


class Wiring(ExitStack):
    """Each kind of device builds itself with this. Leaving the block ends the emulators."""

    def __init__(self, name: str, folder: Path, tables: Tables, clock: Clock) -> None:
        super().__init__()
        self.name, self._folder, self.tables, self.clock = name, folder, tables, clock
        self.recording: Recording | None = None
        """Set before the source is built, it is the subject behind the emulators."""
        self.scene: Scene | None = None
        self.subject: StimulatedSubject | None = None
        """As the first emulated source sees it."""
        self.source_emulator: Any = None
        self.shared: dict[object, Any] = {}
        """What several sources have in common, such as the connection to one base."""
        self.interlock_emulator: InterlockEmulator | None = None
        self.stimulator_emulator: StimulatorDevice | None = None

    def path(self, relative: str) -> Path:
        return path_in(self._folder, relative)

    @property
    def source_tables(self) -> list[dict[str, Any]]:
        return list(self.tables.sources.values())

    def simulate_subject(
        self, rate_hz: float | None, channels: tuple[str, ...] | None, digital: Collection[str] = ()
    ) -> "StimulatedSubject":
        """The signal for one emulated source. All the sources of a rig see the same subject.

        Without a rate or channels, it has those of `[simulation]`. The channels in `digital` are no electrodes.
        """
        from rtgait.simulation.stimulated import StimulatedSubject

        tables = self.tables
        settings = tables.simulation.model_copy(update={"rate": nominal_rate(rate_hz)} if rate_hz else {})
        maxima_ua = {channel.output: channel.maximum_ua for channel in tables.channel}
        try:
            self.scene = self.scene or self._set_scene()
            subject = StimulatedSubject(settings, channels, tables.blanking.marker, maxima_ua, self.scene, digital)
        except InputError as error:
            raise InputError(f"{self.name}: [simulation]: {error}") from None
        self.subject = self.subject or subject
        return subject

    def _set_scene(self) -> "Scene":
        from rtgait.simulation.scene import Scene

        settings = self.tables.simulation
        if self.recording is None and settings.recording:
            from rtgait.recordings.options import ReadOptions
            from rtgait.sessions.reading import read_recording

            options = ReadOptions.combine(self.path(settings.study) if settings.study else None, settings.read)
            self.recording = read_recording(self.path(settings.recording), options, labelled=False)
        return Scene(settings, self.recording, [table.get("inputs") for table in self.source_tables])

    def plug_in(self, emulator: Any) -> Any:
        """Start an emulator, and return it."""
        self.enter_context(emulator)
        if self.tables.daemon.priority:
            hurry(emulator, min(self.tables.daemon.priority, EMULATOR_PRIORITY))
        return emulator

    def plug_in_source(self, emulator: Any) -> Any:
        """Start a source's emulator behind the link of `[simulation]`, and return it."""
        emulator.link = PoorLink(self.tables.simulation.link)
        self.source_emulator = self.plug_in(emulator)
        return emulator

    def stimulate(self, pulse: DeliveredPulse) -> None:
        """A pulse of an emulated stimulator reaches the simulated subject, unless an emulated relay is open."""
        if self.subject and (self.interlock_emulator is None or self.interlock_emulator.passed([pulse])):
            self.subject.stimulate(pulse)

    def plug_in_stimulator(self, emulator: StimulatorDevice) -> str:
        """Start a stimulator's emulator, whose pulses then reach the simulated subject. Returns its port."""
        if self.subject:
            emulator.on_pulse = self.stimulate
        self.stimulator_emulator = self.plug_in(emulator)
        return emulator.port
