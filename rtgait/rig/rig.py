"""A configuration made ready to run."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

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
from rtgait.rig.tables import ONLY_DECODER
from rtgait.rig.wiring import Wiring
from rtgait.sources.follower import Follower
from rtgait.sources.pacer import Pacer
from rtgait.sources.source import Source
from rtgait.sources.stream import StreamSource


class Rig:
    """The sources, the loop and the stimulator. Making one checks everything and warms the decoders.

    The stimulator's port stays closed until `opened`.
    """

    def __init__(self, config: Config, wiring: Wiring, models: Mapping[str, Model] | None = None) -> None:
        """`models` stand in for the files that the decoders name."""
        self.config, self.wiring, self.clock = config, wiring, wiring.clock
        given, decoders = models or {}, config.tables.decoders
        self.model_files = {name: str(config.path(each.model)) for name, each in decoders.items() if name not in given}
        models = {name: given.get(name) or load_model(self.model_files[name]) for name in {**decoders, **given}}
        self.sources = self._sources(models)
        self.source, *others = self.sources.values()
        """The one that paces the loop."""
        self.followers = {name: Follower(name, source) for name, source in self.sources.items() if source in others}
        self.plan = plan = Plan.of(config, models, self.sources)
        others_decode = any(track.decoder and track.source in self.followers for track in plan.tracks)
        self.pacer = Pacer(next(iter(self.sources)) if others else None, self.source, others_decode=others_decode)
        trigger = config.stimulator.build(wiring, self.source, plan.outputs, plan.timing)
        self.guard = StimulatorGuard(trigger, build_interlock(wiring))
        parts = plan.parts(plan.gate(), self.followers)
        self.loop = Loop(parts, self.guard, self.clock, delivers=config.stimulator.delivers)

    def _sources(self, models: Mapping[str, Model]) -> dict[str, Source]:
        config, sources = self.config, {}
        needed = tuple(dict.fromkeys(channel for model in models.values() for channel in model.channels))
        for name, kind in config.sources.items():
            source = sources[name] = kind.build(self.wiring, needed if len(config.sources) == 1 else ())
            source.delay_s, source.drift_ppm = kind.delay_ms / 1000, kind.max_drift_ppm
            source.stimulating = config.stimulator.delivers
        emulated = {name: kind.kind for name, kind in config.sources.items() if kind.simulated}
        if emulated and config.tables.simulation.poor_link:
            require(
                any(isinstance(sources[name], StreamSource) for name in emulated),
                f"{config.name}: [simulation] asks for a poor link, but a {next(iter(emulated.values()))!r} source "
                "has no link; remove those keys",
            )
        return sources

    @contextmanager
    def opened(self) -> Iterator[None]:
        """However the block ends, the outputs end at zero. The stimulator is made quiet before any line can move."""
        with ExitStack() as closing:
            for source in self.sources.values():
                closing.callback(source.close)
            closing.callback(self.guard.close)
            self.guard.connect()
            self.guard.put_in_service()
            for source in self.sources.values():
                source.open()
            for track in self.plan.tracks:
                if model := track.pipeline.model:
                    model.check_rate(track.pipeline.source.rate_hz, f"{self.config.name}: the source")
            yield

    def start(self) -> None:
        """Start the sample clocks. The one that paces is last, so that its first frame does not wait for the others."""
        for follower in self.followers.values():
            follower.start()
        self.pacer.start()


@contextmanager
def rig_for(
    config: Config,
    clock: Clock | None = None,
    model: Model | Mapping[str, Model] | None = None,
    subject: Recording | None = None,
) -> Iterator[Rig]:
    """`subject` is played behind the emulators in place of the one that `[simulation]` describes."""
    with config.wiring(clock or Clock()) as wiring:
        wiring.recording = subject
        yield Rig(config, wiring, {ONLY_DECODER: model} if isinstance(model, Model) else model)
