"""A configuration made ready to run."""

from collections.abc import Iterator
from contextlib import contextmanager

from firmware_bridge.clock import Clock
from firmware_bridge.pulsepal.driver import PulsePal
from rtgait.control.loop import Loop
from rtgait.control.triggers import CardTrigger, SoftwareTrigger
from rtgait.decoding.model import Model
from rtgait.decoding.model_file import load_model
from rtgait.service.config import Config
from rtgait.service.devices import Devices
from rtgait.service.plan import Plan
from rtgait.sources.card import CardSource


class Rig:
    """Making one checks everything and warms the decoder. No port opens until `opened`."""

    def __init__(self, devices: Devices, model: Model | None = None) -> None:
        self.devices, self.config, self.clock = devices, devices.config, devices.clock
        named = self.config.tables.model
        model = model or (load_model(self.config.path(named)) if named else None)
        self.source = devices.source(model.channels if model else ())
        self.plan = Plan.of(self.config, model, self.source)
        stage = self.plan.stage()
        stimulator = devices.stimulator([drive.output for drive in stage.drives])
        trigger = SoftwareTrigger(stimulator)
        if self.plan.daq_triggered:
            assert isinstance(stimulator, PulsePal) and isinstance(self.source, CardSource)
            self.source.drive_lines(self.plan.timing)
            trigger = CardTrigger(stimulator, self.source)
        self.loop = Loop(self.plan.pipeline(), stage, trigger, self.clock)

    @contextmanager
    def opened(self) -> Iterator[None]:
        """However the block ends, the outputs end at zero. The stimulator is made quiet before any line can move."""
        try:
            with self.loop.trigger.stimulator:
                self.loop.stimulator_open = True
                self.source.open()
                if self.plan.model:
                    self.plan.model.check_rate(self.source.rate_hz, f"{self.config.name}: the card")
                yield
        finally:
            self.loop.stimulator_open = False
            self.source.close()


@contextmanager
def rig_for(config: Config, clock: Clock | None = None, model: Model | None = None) -> Iterator[Rig]:
    with Devices(config, clock or Clock()) as devices:
        yield Rig(devices, model)
