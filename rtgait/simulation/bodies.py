"""Whose signal an emulator carries: the healthy rat's, a responding limb's, or a real recording's."""

from collections.abc import Collection, Sequence
from typing import Protocol

import numpy as np

from rtgait.errors import InputError, listing, require, suggestion
from rtgait.frames import nominal_rate
from rtgait.recordings.names import fold
from rtgait.recordings.recording import UNLABELLED, Recording
from rtgait.simulation.electrodes import Electrodes, Playhead
from rtgait.simulation.limb import CALF, DORSIFLEXORS, Limb
from rtgait.simulation.sensors import SENSOR_NAMES, USUAL_SENSORS, Sensor, sensor_named, shows_no_artefact, words_of
from rtgait.simulation.settings import Simulation
from rtgait.simulation.tissue import PREPARATIONS, lesioned

_NEAREST = {DORSIFLEXORS: ("sciatic", "tibialis"), CALF: ("sciatic", "gastrocnemius")}
_STRETCHED = ("sciatic", "gastrocnemius")
"""Lifting the foot stretches the calf. Its spindles' firing shows in the nerve, and their reflex in the muscle."""
_STRETCH_SIZE = 0.4
"""Of the signal's r.m.s., when the ankle turns by `_BRISK_DEG` in the time of a swing."""
_BRISK_DEG = 100.0
_SPINDLE_SAMPLES = 2**16


class Body(Protocol):
    """What one source's inputs are wired to, without the pulses' artefacts."""

    rate_hz: int
    sizes: np.ndarray
    """For each input that is an electrode, about its r.m.s. in walking. For the others, 0."""

    def nearest(self, output: int) -> np.ndarray:
        """For each input, whether it lies on what this output stimulates."""

    def prepare(self, count: int) -> None:
        """A hint: this many samples will be read soon."""

    def read(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs at these rising times of the walk, and the true phases."""


def usual_channels(settings: Simulation) -> tuple[str, ...]:
    """What the subject gives to a file, or to a source that names no inputs."""
    electrodes = PREPARATIONS[settings.signal].channels
    return tuple(settings.inputs) or (electrodes + USUAL_SENSORS if settings.limb else electrodes)


def _nearest_in_order(sizes: np.ndarray, output: int) -> np.ndarray:
    """Output 1 is nearest to the first electrode, and so on."""
    nearest = (output - 1) % max(1, int(np.count_nonzero(sizes)))
    return np.asarray(np.cumsum(sizes > 0) - 1 == nearest)


class HealthyRat:
    """It walks the same whatever is delivered. Inputs take its channels in order; a digital one is a foot switch."""

    def __init__(self, settings: Simulation, inputs: Sequence[str], digital: Collection[str], *, by_name: bool) -> None:
        """With `by_name`, an input that is named after a channel takes that one."""
        tissue = PREPARATIONS[settings.signal]
        self.rate_hz = settings.rate or tissue.rate_hz
        self._digital = np.array([name in digital for name in inputs], dtype=np.bool_)
        self._columns = [
            tissue.channels.index(name) if by_name and name in tissue.channels else max(place, 0)
            for name, place in zip(inputs, np.cumsum(~self._digital) - 1)
        ]
        require(
            max(self._columns, default=0) < len(tissue.channels),
            f"the simulated {settings.signal} has the channels {listing(tissue.channels)}; "
            "wire no more inputs, name one as foot_switch, or choose a limb",
        )
        if self._digital.all():  # Only the phases are wanted, so any rate will do.
            settings = settings.model_copy(update={"rate": max(self.rate_hz, tissue.lowest_rate_hz)})
        self._playhead = Playhead(Electrodes(settings, tissue))
        self.sizes = tissue.typical_v * ~self._digital

    def nearest(self, output: int) -> np.ndarray:
        return _nearest_in_order(self.sizes, output)

    def prepare(self, count: int) -> None:
        self._playhead.electrodes.prepare(count)

    def read(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        samples, labels = self._playhead.read(times_s)
        return np.where(self._digital, labels[:, None] == 0, samples[:, self._columns]), labels


class RecordedBody:
    """A recording, played again and again. Inputs take the channels of their names."""

    def __init__(
        self, recording: Recording, rate_hz: int | None, inputs: Sequence[str], digital: Collection[str]
    ) -> None:
        """At a rate that is not the recording's, each sample is the recording's nearest."""
        self._recorded_hz = nominal_rate(recording.rate_hz)
        self.rate_hz = rate_hz or self._recorded_hz
        have = [fold(name) for name in recording.channels]
        absent = [name for name in inputs if fold(name) not in have]
        require(
            not absent,
            f"{recording.name} has no channel {listing(absent)}; name the inputs after {listing(recording.channels)}",
        )
        self._samples = samples = recording.samples[:, [have.index(fold(name)) for name in inputs]]
        self._labels = np.full(len(recording), UNLABELLED) if recording.labels is None else recording.labels
        two_level = ((samples == samples.min(axis=0)) | (samples == samples.max(axis=0))).all(axis=0)
        mechanical = np.array([name in digital or shows_no_artefact(name) for name in inputs], dtype=np.bool_)
        self.sizes = np.where(two_level | mechanical, 0.0, samples.std(axis=0, dtype=np.float64))

    def nearest(self, output: int) -> np.ndarray:
        return _nearest_in_order(self.sizes, output)

    def prepare(self, count: int) -> None:
        pass

    def read(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.rint(times_s * self._recorded_hz).astype(int) % len(self._samples)
        return self._samples[rows], self._labels[rows]


class LimbBody:
    """Sensors and electrodes on a limb that responds. Each input's name says what it is wired to."""

    def __init__(self, limb: Limb, settings: Simulation, inputs: Sequence[str], digital: Collection[str] = ()) -> None:
        self._limb, self._settings = limb, settings
        self.rate_hz = settings.rate or PREPARATIONS[settings.signal].rate_hz
        self.sizes = np.zeros(len(inputs))
        self.units: dict[str, str] = {}
        self._rng = np.random.default_rng([8, settings.subject, settings.seed, *"".join(inputs).encode()])
        self._sensors: dict[int, Sensor] = {}
        self._sites: dict[int, tuple[str, str]] = {}
        """For each input that is an electrode, its signal and its channel."""
        self._playheads: dict[str, Playhead] = {}
        self._spindles: dict[str, np.ndarray] = {}
        for column, name in enumerate(inputs):
            self._wire(column, name)
        switches = [inputs[column] for column, sensor in self._sensors.items() if not sensor.noise]
        analog = [name for name in inputs if name in digital and name not in switches]
        require(not analog, f"a digital input cannot carry {listing(analog)}; name it heel or toe, or as foot_switch")

    def _wire(self, column: int, name: str) -> None:
        signals = ["emg"] if self._settings.limb == "drop-foot" else PREPARATIONS
        sites = {channel: signal for signal in signals for channel in PREPARATIONS[signal].channels}
        if channel := next((word for word in words_of(name) if word in sites), None):
            self._sites[column], self.units[name] = (sites[channel], channel), "V"
            self.sizes[column] = PREPARATIONS[sites[channel]].typical_v
            if sites[channel] not in self._playheads:
                self._place_electrodes(sites[channel])
        elif sensor := sensor_named(name, self._limb.anatomy):
            self._sensors[column], self.units[name] = sensor, sensor.unit
        else:
            raise InputError(f"the limb has no sensor {name!r}; {suggestion(name, [*sites, *SENSOR_NAMES])}")

    def _place_electrodes(self, signal: str) -> None:
        anatomy, tissue = self._limb.anatomy, lesioned(PREPARATIONS[signal])
        settings = self._settings.model_copy(update={"signal": signal, "rate": self.rate_hz})
        self._playheads[signal] = Playhead(Electrodes(settings, tissue, anatomy.pace, anatomy.cadence))
        firing = np.convolve(self._rng.normal(size=_SPINDLE_SAMPLES), tissue.populations[1].spike(self.rate_hz, 1.0))
        self._spindles[signal] = _STRETCH_SIZE * tissue.typical_v * firing / firing.std()

    def nearest(self, output: int) -> np.ndarray:
        near = [column for column, (_, channel) in self._sites.items() if channel in _NEAREST.get(output, ())]
        return np.isin(np.arange(len(self.sizes)), near)

    def prepare(self, count: int) -> None:
        for playhead in self._playheads.values():
            playhead.electrodes.prepare(count)

    def read(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        motion = self._limb.read(times_s)
        samples = np.zeros((len(times_s), len(self.sizes)), dtype=np.float32)
        noise = self._settings.noise * self._rng.normal(size=(len(times_s), len(self._sensors)))
        for (column, sensor), unit_noise in zip(self._sensors.items(), noise.T):
            samples[:, column] = sensor.read(motion) + sensor.noise * unit_noise
        electric = {signal: playhead.read(times_s)[0] for signal, playhead in self._playheads.items()}
        for column, (signal, channel) in self._sites.items():
            samples[:, column] = electric[signal][:, PREPARATIONS[signal].channels.index(channel)]
            if channel in _STRETCHED:
                stretch = np.maximum(motion.ankle_deg_s, 0) * self._limb.anatomy.pace.swing_s / _BRISK_DEG
                rows = np.rint(times_s * self.rate_hz).astype(int) % _SPINDLE_SAMPLES
                samples[:, column] += np.sqrt(stretch) * self._spindles[signal][rows]
        return samples, motion.course.swing.astype(np.int16)
