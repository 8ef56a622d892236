"""A configuration made ready to run."""

from collections.abc import Iterator
from contextlib import contextmanager

from firmware_bridge.clock import Clock
from rtgait.control.guard import StimulatorGuard
from rtgait.control.loop import Loop
from rtgait.decoding.model import Model
from rtgait.decoding.model_file import load_model
from rtgait.errors import require
from rtgait.recordings.recording import Recording
from rtgait.rig.config import Config
from rtgait.rig.interlock import build_interlock
from rtgait.rig.plan import Plan
from rtgait.rig.wiring import Wiring
from rtgait.sources.stream import StreamSource


class Rig:
    """The source, the loop and the stimulator. Making one checks everything and warms the decoder.

    The stimulator's port stays closed until `opened`.
    """

    def __init__(self, config: Config, wiring: Wiring, model: Model | None = None) -> None:
        self.config, self.wiring, self.clock = config, wiring, wiring.clock
        named = config.tables.model
        model = model or (load_model(config.path(named)) if named else None)
        self.source = config.source.build(wiring, model.channels if model else ())
        require(
            isinstance(self.source, StreamSource)
            or not (config.source.simulated and config.tables.simulation.poor_link),
            f"{config.name}: [simulation] asks for a poor link, but a {config.source.kind!r} source has no link; "
            "remove those keys",
        )
        self.source.delay_s, self.source.drift_ppm = config.source.delay_ms / 1000, config.source.max_drift_ppm
        self.source.stimulating = config.stimulator.delivers
        self.plan = Plan.of(config, model, self.source)
        stage = self.plan.stage()
        outputs = [drive.output for drive in stage.drives]
        trigger = config.stimulator.build(wiring, self.source, outputs, self.plan.timing)
        self.guard = StimulatorGuard(trigger, build_interlock(wiring), outputs)
        self.loop = Loop(self.plan.pipeline(), stage, self.plan.blocks(), self.guard, self.clock)

    @contextmanager
    def opened(self) -> Iterator[None]:
        """However the block ends, the outputs end at zero. The stimulator is made quiet before any line can move."""
        try:
            self.guard.connect()
            self.guard.put_in_service()
            self.source.open()
            if self.plan.model:
                self.plan.model.check_rate(self.source.rate_hz, f"{self.config.name}: the source")
            yield
        finally:
            self.guard.close()
            self.source.close()


@contextmanager
def rig_for(
    config: Config, clock: Clock | None = None, model: Model | None = None, subject: Recording | None = None
) -> Iterator[Rig]:
    """`subject` is played behind the emulators in place of the one that `[simulation]` describes."""
    with config.wiring(clock or Clock()) as wiring:
        wiring.recording = subject
        yield Rig(config, wiring, model)
