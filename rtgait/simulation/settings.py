"""The `[simulation]` table, and the flags of `rtgait simulate`."""

from typing import Literal

from pydantic import Field

from rtgait.settings import Settings


class Simulation(Settings):
    signal: Literal["eng", "emg"] = Field("eng", description="24 kHz nerve signal or 1 kHz EMG")
    subject: int = Field(0, ge=0, description="which rat: they differ in gain, fibres, noise and cadence")
    seed: int = Field(0, ge=0, description="which walk")
    speed: float | None = Field(None, ge=10, le=60, description="cm/s; without it 20, 30 and 40 in turn")
    pause_every: int = Field(20, ge=0, description="strides between standing pauses; 0 for none")
    noise: float = Field(1.0, ge=0, le=1000, description="the amplifier's noise, as a multiple of the usual")
    rate: int | None = Field(None, ge=500, le=100_000, description="samples a second, if not the usual")


class RigSimulation(Simulation):
    artefact: float = Field(100.0, ge=0, description="a pulse at its output's maximum, in multiples of the signal")
    response_ms: float = Field(3.0, ge=1, le=40, description="when the evoked response is over")
    load_ohms: float | None = Field(None, gt=0, description="the marker is the voltage over this load, not a TTL")
