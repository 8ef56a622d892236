"""The console's folder: the rig, the recipe for calibration, and the record of each visit."""

from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from rtgait.errors import InputError, require
from rtgait.files import Kind, PathLike, atomic
from rtgait.settings import Settings, read_toml

ONLY_DECODER = ""
"""The name here of the decoder that a rig's `model` key gives."""
_KEPT_FOR_RECORDING = ("source", "sources", "daemon", "session", "simulation")


class Training(Settings):
    """One `[[train]]` table of calibration.toml: how one decoder's model is made."""

    decoder: str = ONLY_DECODER
    flags: list[str]


class Recipe(Settings):
    """calibration.toml."""

    seconds: float = Field(30, ge=5, le=600)
    train: list[Training] = Field(min_length=1)


class Amplitudes(Settings):
    """One channel's currents. A channel that modulates the pulse's width has no threshold current."""

    threshold_ua: float | None = None
    maximum_ua: float


class Note(BaseModel):
    """What an operator wrote. The session holds it too."""

    time: str
    text: str


class Visit(BaseModel):
    """One subject on one occasion. Its files are named relative to the console's folder."""

    id: str = Field(pattern=r"^[\w-]+$")
    """Its own folder under visits/. It is made from the date, as a subject's name must never become a path."""
    subject: str
    number: int
    began: str
    ended: bool = False
    models: dict[str, str] = {}
    """By decoder."""
    models_from: str = ""
    amplitudes: dict[str, Amplitudes] = {}
    """By channel, as confirmed in this visit."""
    walks: list[str] = []
    """The sessions in which the rig was armed."""
    notes: list[Note] = []
    reports: list[str] = []


class Folder:
    """Every path that the console reads or writes comes from here, and lies inside."""

    def __init__(self, root: PathLike) -> None:
        self.root = Path(root).resolve()
        self.rig = self.root / "rig.toml"
        require(self.rig.is_file(), f"{root}: has no rig.toml; make a folder with `rtgait new`")
        self.visits: list[Visit] = []
        """The oldest first."""
        self.unreadable: list[str] = []
        for file in self.root.glob("visits/*/visit.json"):
            try:
                visit = Visit.model_validate_json(self.inside(file).read_bytes())
                self.visits.append(visit.model_copy(update={"id": file.parent.name}))
            except (InputError, OSError, ValidationError):
                self.unreadable.append(str(file.relative_to(self.root)))
        self.visits.sort(key=lambda visit: visit.began)

    def inside(self, path: PathLike) -> Path:
        """Links are followed first, so that none leads out."""
        found = (self.root / path).resolve()
        require(found.is_relative_to(self.root), f"{path}: lies outside {self.root}, where the console does not go")
        return found

    def relative(self, path: PathLike) -> str:
        return str(self.inside(path).relative_to(self.root))

    def recipe(self) -> Recipe:
        path = self.inside("calibration.toml")
        require(path.exists(), f"{path}: is missing, so nothing says how to train; copy one from `rtgait new`")
        return Recipe.parse(read_toml(path), str(path), strict=True)

    def rig_models(self) -> dict[str, str]:
        """The model files that rig.toml names, by decoder."""
        rig = read_toml(self.rig)
        tables = rig.get("decoders", {ONLY_DECODER: rig})
        return {name: table["model"] for name, table in tables.items() if "model" in table}

    def recording_only(self) -> dict[str, Any]:
        """The tables of rig.toml without its models and its stimulator."""
        rig = read_toml(self.rig)
        return {name: rig[name] for name in _KEPT_FOR_RECORDING if name in rig} | {"stimulator": {"kind": "none"}}

    def visits_of(self, subject: str) -> list[Visit]:
        return [visit for visit in self.visits if visit.subject.casefold() == subject.casefold()]

    def new_visit(self, subject: str) -> Visit:
        """The subject's next. It is not kept until it is saved."""
        now, earlier = datetime.now().astimezone(), self.visits_of(subject)
        ids = (f"{now:%Y-%m-%d}-{number}" for number in count(1))
        return Visit(
            id=next(each for each in ids if not self.inside(f"visits/{each}").exists()),
            subject=earlier[-1].subject if earlier else subject,
            number=1 + max((visit.number for visit in earlier), default=0),
            began=now.isoformat(),
        )

    def file_of(self, visit: Visit, name: str) -> Path:
        return self.inside(Path("visits", visit.id, name))

    def save(self, visit: Visit) -> None:
        path = self.file_of(visit, "visit.json")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path.parent}: cannot be made ({error.strerror}); free space, or allow it") from None
        with atomic(path, Kind.OTHER) as scratch:
            scratch.write_text(visit.model_dump_json(indent=2), "utf-8")
        if not any(visit is each for each in self.visits):
            self.visits.append(visit)
