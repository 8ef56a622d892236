"""The configuration file. docs/configuration.md is its reference."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from firmware_bridge.clock import Clock
from rtgait.files import PathLike
from rtgait.rig.registry import source_kind, stimulator_kind
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.stimulator_kind import StimulatorKind
from rtgait.rig.tables import Tables, table_name
from rtgait.rig.wiring import Wiring
from rtgait.settings import path_in, read_toml


@dataclass(frozen=True)
class Config:
    """A configuration whose keys have been checked, each alone. `Plan` checks that they fit together."""

    name: str
    folder: Path
    tables: Tables
    sources: dict[str, SourceKind]
    """The first paces the loop."""
    stimulator: StimulatorKind
    file: Path | None = None

    @classmethod
    def of(cls, values: dict[str, Any], name: str = "configuration", folder: PathLike = ".") -> Self:
        tables = Tables.parse(values, name, strict=True)
        sources = {each: source_kind(table, name, table_name(each)) for each, table in tables.sources.items()}
        return cls(name, Path(folder).absolute(), tables, sources, stimulator_kind(tables.stimulator, name))

    @property
    def source(self) -> SourceKind:
        """The one that paces the loop."""
        return next(iter(self.sources.values()))

    @property
    def emulated(self) -> bool:
        """Whether no real stimulator is connected."""
        return self.stimulator.emulated(self.source)

    def path(self, relative: str) -> Path:
        return path_in(self.folder, relative)

    @property
    def socket(self) -> Path | None:
        return self.path(self.tables.daemon.socket) if self.tables.daemon.socket else None

    def wiring(self, clock: Clock) -> Wiring:
        return Wiring(self.name, self.folder, self.tables, clock)


def load_config(path: PathLike) -> Config:
    return replace(Config.of(read_toml(path), str(path), Path(path).parent), file=Path(path).absolute())
