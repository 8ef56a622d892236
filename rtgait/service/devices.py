"""From settings to drivers, with an emulator behind each one whose port is "emulator"."""

from contextlib import ExitStack
from typing import TYPE_CHECKING

from firmware_bridge.clock import Clock
from firmware_bridge.pulsepal.driver import PulsePal
from firmware_bridge.sciencemode.driver import ScienceMode
from firmware_bridge.stimulator import Output, Stimulator
from firmware_bridge.wire import StimulatorDevice, WireDevice
from rtgait.errors import InputError, require
from rtgait.frames import nominal_rate
from rtgait.recordings.options import ReadOptions
from rtgait.service.config import Config
from rtgait.sources import kinds
from rtgait.sources.kinds import EMULATOR
from rtgait.sources.source import Source

if TYPE_CHECKING:
    from firmware_bridge.nidaq.emulator import CardEmulator
    from rtgait.simulation.stimulated import StimulatedSubject


class Devices(ExitStack):
    """Making a driver opens no port. Leaving the block ends the emulators."""

    def __init__(self, config: Config, clock: Clock) -> None:
        super().__init__()
        self.config, self.clock = config, clock
        self.subject: StimulatedSubject | None = None
        self.source_emulator: WireDevice | CardEmulator | None = None
        self.stimulator_emulator: StimulatorDevice | None = None

    def _port(self, name: str) -> str:
        return str(self.config.path(name))

    def _subject(self, rate_hz: float | None, channels: tuple[str, ...] | None) -> "StimulatedSubject":
        from rtgait.simulation.stimulated import StimulatedSubject

        tables = self.config.tables
        settings = tables.simulation.model_copy(update={"rate": nominal_rate(rate_hz)} if rate_hz else {})
        maxima_ua = {channel.output: channel.maximum_ua for channel in tables.channel}
        try:
            self.subject = StimulatedSubject(settings, channels, tables.blanking.marker, maxima_ua)
        except InputError as error:
            raise InputError(f"{self.config.name}: [simulation]: {error}") from None
        return self.subject

    def source(self, needed: tuple[str, ...]) -> Source:
        """`needed` are the model's channels."""
        from rtgait.sources.playback import SimulatorSource

        settings = self.config.source
        if settings.kind == "file":
            return self._file(settings, needed)
        if settings.kind == "simulator":
            subject = self._subject(None, None)
            return SimulatorSource(subject, subject.nominal_hz, subject.channels, self.clock)
        return self._card(settings) if settings.kind == "nidaq" else self._amplifier(settings)

    def _file(self, settings: kinds.FileSettings, needed: tuple[str, ...]) -> Source:
        from rtgait.recordings.reading import read_recording
        from rtgait.sources.playback import FileSource

        options = ReadOptions.combine(self.config.path(settings.study) if settings.study else None, settings.read)
        marker = self.config.tables.blanking.marker
        needed = (*needed, marker) if needed and marker else needed
        path = self.config.path(settings.path)
        recording = read_recording(path, options, channels=needed, labelled=False, keep_nan=True)
        return FileSource(recording, self.clock, repeat=settings.repeat)

    def _card(self, settings: kinds.NidaqSettings) -> Source:
        from firmware_bridge.nidaq.driver import Card
        from rtgait.sources.card import CardSource

        if settings.device != EMULATOR:
            return CardSource(Card(settings.device), settings, self.clock)
        from firmware_bridge.nidaq.emulator import CardEmulator

        self.source_emulator = card = CardEmulator(self.clock, self._subject(settings.rate_hz, tuple(settings.inputs)))
        return CardSource(Card(EMULATOR, card.new_task), settings, self.clock)

    def _amplifier(self, settings: kinds.BitalinoSettings | kinds.SpikerBoxSettings) -> Source:
        from firmware_bridge.bitalino.driver import Bitalino
        from firmware_bridge.bitalino.emulator import BitalinoEmulator
        from firmware_bridge.spikerbox.driver import SpikerBox
        from firmware_bridge.spikerbox.emulator import SpikerBoxEmulator
        from rtgait.sources.serial_amplifier import SerialSource

        port, channels = self._port(settings.port), tuple(settings.inputs)
        if settings.port == EMULATOR:
            subject = self._subject(settings.rate_hz, channels)
            device = (
                BitalinoEmulator(self.clock, subject, list(settings.inputs.values()))
                if settings.kind == "bitalino"
                else SpikerBoxEmulator(self.clock, subject, settings.board, list(settings.inputs.values()))
            )
            self.source_emulator, port = self.enter_context(device), device.port
        driver = (
            Bitalino(port, list(settings.inputs.values()), settings.rate_hz, self.clock)
            if settings.kind == "bitalino"
            else SpikerBox(port, settings.board, list(settings.inputs.values()), self.clock, settings.baud)
        )
        return SerialSource(driver, port, settings.rate_hz, channels, self.clock)

    def stimulator(self, outputs: list[Output]) -> Stimulator:
        """Call it after `source`, to which its emulator is wired."""
        settings = self.config.tables.stimulator
        if settings.kind == "none":
            return Stimulator()
        emulated_source = self.source_emulator is not None
        require(
            settings.trigger != "daq" or emulated_source == (settings.port == EMULATOR),
            f'{self.config.name}: trigger = "daq" cannot join an emulator to a real device; emulate both or neither',
        )
        port = self._stimulator_emulator().port if settings.port == EMULATOR else self._port(settings.port)
        return (PulsePal if settings.kind == "pulsepal" else ScienceMode)(port, outputs, self.clock)

    def _stimulator_emulator(self) -> StimulatorDevice:
        from firmware_bridge.pulsepal.emulator import PulsePalEmulator
        from firmware_bridge.sciencemode.emulator import ScienceModeEmulator

        settings, source, card = self.config.tables.stimulator, self.config.source, self.source_emulator
        device: StimulatorDevice
        if settings.kind == "pulsepal":
            device = pulse_pal = PulsePalEmulator(self.clock, settings.isolator_ua_per_volt or 0.0)
            if source.kind == "nidaq" and card is not None and not isinstance(card, WireDevice):
                card.on_rise = lambda at, line: pulse_pal.edge(at) if line == source.trigger_line else None
                card.on_stop = pulse_pal.cancel_edges
        else:
            device = ScienceModeEmulator(self.clock, settings.kind)
        if self.subject:
            device.on_pulse = self.subject.stimulate
        self.stimulator_emulator = self.enter_context(device)
        return device
