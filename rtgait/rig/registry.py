"""Every kind of device that a configuration may name. A kind that is not listed here is refused."""

from typing import Any, TypeVar

from rtgait.errors import require, suggestion
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.sources.bitalino import BitalinoKind
from rtgait.rig.sources.file import FileKind
from rtgait.rig.sources.lsl import LslKind
from rtgait.rig.sources.nidaq import NidaqKind
from rtgait.rig.sources.openephys import OpenEphysKind
from rtgait.rig.sources.simulator import SimulatorKind
from rtgait.rig.sources.spikerbox import SpikerBoxKind
from rtgait.rig.sources.trigno import TrignoKind
from rtgait.rig.stimulator_kind import StimulatorKind
from rtgait.rig.stimulators.nidaq import AnalogOutputKind
from rtgait.rig.stimulators.none import NoStimulatorKind
from rtgait.rig.stimulators.pulsepal import PulsePalKind
from rtgait.rig.stimulators.sciencemode import ScienceModeKind
from rtgait.rig.stimulators.stimjim import StimjimKind

SOURCES: dict[str, type[SourceKind]] = {
    "file": FileKind,
    "simulator": SimulatorKind,
    "nidaq": NidaqKind,
    "bitalino": BitalinoKind,
    "spikerbox": SpikerBoxKind,
    "lsl": LslKind,
    "trigno": TrignoKind,
    "openephys": OpenEphysKind,
}
STIMULATORS: dict[str, type[StimulatorKind]] = {
    "pulsepal": PulsePalKind,
    "rehamove3": ScienceModeKind,
    "p24": ScienceModeKind,
    "nidaq": AnalogOutputKind,
    "stimjim": StimjimKind,
    "none": NoStimulatorKind,
}

Kind = TypeVar("Kind", SourceKind, StimulatorKind)


def _parse(kinds: dict[str, type[Kind]], role: str, table: dict[str, Any], name: str) -> Kind:
    kind = table.get("kind")
    require(isinstance(kind, str) and kind in kinds, f"{name}: {role}.kind is {kind!r}; {suggestion(str(kind), kinds)}")
    return kinds[str(kind)].parse(table, f"{name}: [{role}]", strict=True)


def source_kind(table: dict[str, Any], name: str, role: str = "source") -> SourceKind:
    return _parse(SOURCES, role, table, name)


def stimulator_kind(table: dict[str, Any], name: str) -> StimulatorKind:
    return _parse(STIMULATORS, "stimulator", table, name)
