"""The `[simulation]` table, and the flags of `rtgait simulate`."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.poor_link import LinkQuality
from rtgait.settings import Settings

_LIMB_DEFAULTS: dict[str, dict[str, Any]] = {
    "drop-foot": {"signal": "emg", "response_ms": 15.0, "response_spread": 0.1},
    "lesioned-rat": {"response_spread": 0.1},
}
_SLOWEST_CM_S, _FASTEST_RAT_CM_S = 10, 60


class Simulation(Settings):
    """Which simulated subject walks, and how."""

    limb: Literal["drop-foot", "lesioned-rat"] | None = Field(
        None, description="a subject whose ankle responds to stimulation, in place of the healthy rat"
    )
    inputs: list[str] = Field([], description="which of the limb's sensors to take, if not the usual")
    signal: Literal["eng", "emg"] = Field("eng", description="24 kHz nerve signal or 1 kHz EMG")
    subject: int = Field(0, ge=0, description="which individual: they differ in gain, fibres, noise and cadence")
    seed: int = Field(0, ge=0, description="which walk")
    speed: float | None = Field(
        None, ge=0, le=150, description="in cm/s; by default 20, 30 and 40 in turn, or 70 for the person"
    )
    pause_every: int = Field(20, ge=0, description="strides between standing pauses; 0 for none")
    noise: float = Field(1.0, ge=0, le=1000, description="the amplifier's noise, as a multiple of the usual")
    rate: int | None = Field(None, ge=50, le=100_000, description="samples a second, if not the usual")

    @model_validator(mode="before")
    @classmethod
    def _with_the_limbs_defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        defaults = _LIMB_DEFAULTS.get(str(values.get("limb")), {})
        return {key: value for key, value in defaults.items() if key in cls.model_fields} | values

    @model_validator(mode="after")
    def _suits_the_subject(self) -> Self:
        if self.inputs and not self.limb:
            raise ValueError("inputs picks a limb's sensors; choose a limb too, or remove it")
        if len(set(self.inputs)) < len(self.inputs):
            raise ValueError("inputs names a sensor twice; name each once")
        sits = self.limb and self.speed == 0
        if self.speed is not None and self.speed < _SLOWEST_CM_S and not sits:
            raise ValueError(f"speed must be at least {_SLOWEST_CM_S} cm/s, or 0 for a limb that hangs still")
        if self.limb != "drop-foot" and (self.speed or 0) > _FASTEST_RAT_CM_S:
            raise ValueError(f"a rat's speed must be at most {_FASTEST_RAT_CM_S} cm/s")
        if self.limb == "drop-foot" and self.signal == "eng":
            raise ValueError("the person with drop foot wears no cuff; remove signal")
        return self


class RigSimulation(Simulation):
    """The subject behind the emulators, what each pulse does to its signal, and the link that carries it.

    Sizes are multiples of the signal's own r.m.s.
    """

    recording: str | None = Field(
        None, description="a real recording to loop in place of the rat, by its channels' names"
    )
    study: str | None = Field(None, description="a study file with which to read it")
    read: dict[str, Any] = Field({}, description="reading options on top of that")
    foot_switch: str | None = Field(None, description="the input that is 1 in stance and 0 in swing")

    artefact: float = Field(100.0, ge=0, description="the size of a pulse at its output's maximum")
    response_ms: float = Field(3.0, ge=1, le=40, description="when the evoked response is over")
    response: float | None = Field(None, ge=0, description="its peak at the maximum; by default 0.077 of `artefact`")
    response_spread: float = Field(
        1.0, ge=0, le=1, description="its share away from output N's nearest channel, the Nth"
    )
    response_variation_percent: float = Field(0.0, ge=0, le=100, description="its spread from pulse to pulse")
    recruitment: bool = Field(False, description="it grows in an S-shape, from 30 to 80 % of the maximum current")
    load_ohms: float | None = Field(None, gt=0, description="the marker is the voltage over this load, not a TTL")

    saturation: float | None = Field(None, gt=0, description="where the amplifier clips")
    recovery_ms: float = Field(1.0, gt=0, le=20, description="the time constant of its return after clipping")
    hum: float = Field(0.0, ge=0, description="mains hum, with 0.3 of it at the third harmonic")
    hum_hz: float = Field(50.0, ge=40, le=70, description="the mains frequency")
    movement: float = Field(0.0, ge=0, description="movement artefact, under 10 Hz")

    link_delay_ms: float = Field(0.0, ge=0, le=5000, description="the link's steady delay")
    bunch_ms: float = Field(0.0, ge=0, le=1000, description="data come in bunches, 40 % of this to this far apart")
    drift_ppm: float = Field(0.0, ge=-500_000, le=500_000, description="how much faster the amplifier's clock runs")
    drop_percent: float = Field(0.0, ge=0, le=100, description="the share of packets that are lost")
    link_speed_percent: float | None = Field(None, gt=0, description="the share of the data that the link can carry")

    @model_validator(mode="after")
    def _has_one_subject(self) -> Self:
        if self.limb and self.recording:
            raise ValueError("a recording cannot respond to stimulation; remove limb or recording")
        return self

    @property
    def link(self) -> LinkQuality:
        return LinkQuality(
            delay_s=self.link_delay_ms / 1000,
            bunch_s=self.bunch_ms / 1000,
            drift_ppm=self.drift_ppm,
            drop_share=self.drop_percent / 100,
            speed=(self.link_speed_percent or math.inf) / 100,
            seed=self.seed,
        )

    @property
    def poor_link(self) -> bool:
        return self.link != LinkQuality(seed=self.seed)
