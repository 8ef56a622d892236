"""What a kind of source must offer. A kind is its table's settings, with methods that build and check the device."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from rtgait.rig.findings import Finding
from rtgait.rig.wiring import Wiring
from rtgait.settings import Settings
from rtgait.sources.sample_clock import USUAL_DRIFT_PPM
from rtgait.sources.source import Source

LONGEST_DELAY_MS = 200
"""More would act on another phase of the stride."""


class SourceKind(Settings):
    """The `[source]` table of one kind."""

    kind: str
    """One of the kinds below."""
    delay_ms: float = Field(0.0, ge=0, le=LONGEST_DELAY_MS)
    """Each frame is acted on [this long after it was sampled](links.md), up to 200."""
    max_drift_ppm: float = Field(USUAL_DRIFT_PPM, ge=50, le=10_000)
    """How much slower than the computer's clock the amplifier's may run. Raise it for a ceramic resonator, as on
    some Arduinos."""
    hears_pulses: ClassVar[bool] = True
    """Whether this run's pulses can show in its signal."""

    @property
    def simulated(self) -> bool:
        """Whether its signal comes from anything but a subject who is there now."""
        raise NotImplementedError

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        """The source, with its emulator if it has one. `needed` are the model's channels."""
        raise NotImplementedError

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        """What `doctor` can tell before the source is built."""
        yield from ()

    def findings_when_built(self, source: Source) -> Iterator[Finding]:
        """What `doctor` can tell by opening it. No stimulator may be triggered."""
        yield from ()


class WiredSourceKind(SourceKind):
    """An amplifier or a card, whose `inputs` table names the channels."""

    inputs: dict[str, Any]

    @model_validator(mode="after")
    def _each_input_once(self) -> Self:
        if not self.inputs or len(set(self.inputs.values())) < len(self.inputs):
            raise ValueError("inputs must give each channel an input of its own, as in { sciatic = ... }")
        return self
