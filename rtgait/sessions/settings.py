"""The `[session]` table. docs/configuration.md is its reference."""

import re
from datetime import date
from typing import Literal, Self

from pydantic import Field, field_validator

from rtgait.errors import InputError
from rtgait.files import PathLike
from rtgait.settings import Settings, read_toml

_NUMBER = r"\d+(\.\d+)?"
_ISO_DURATION = re.compile(
    rf"P(?=.)({_NUMBER}Y)?({_NUMBER}M)?({_NUMBER}W)?({_NUMBER}D)?(T(?=.)({_NUMBER}H)?({_NUMBER}M)?({_NUMBER}S)?)?"
)


class SessionSettings(Settings):
    """Who was recorded and by whom, in the forms that NWB asks for, and when a session goes on in a new file."""

    subject: str | None = Field(None, min_length=1)
    """The subject's code. Never use a person's name."""
    visit: str | None = Field(None, min_length=1)
    """Its name or number. Without it, the day is the visit."""
    species: str | None = Field(None, min_length=1)
    """The Latin name."""
    sex: Literal["F", "M", "U", "O"] | None = None
    """`U` is unknown, and `O` is other."""
    age: str | None = None
    """An ISO 8601 duration, such as `"P90D"` or `"P34Y"`."""
    subject_description: str | None = None
    """Free text on the subject."""
    description: str | None = None
    """Free text on the experiment."""
    experimenter: list[str] = Field([])
    """A name such as `"Family, Given"`, or a list."""
    lab: str | None = None
    """Its name."""
    institution: str | None = None
    """Its name."""
    keywords: list[str] = Field([])
    """A list of words."""
    volts_per_unit: float | None = Field(None, gt=0)
    """For NWB, the volts at the electrodes for which the first source gives 1: 0.0001 for an NI card behind a gain
    of 10,000."""
    max_file_mb: float = Field(1000, ge=0.1)
    """The session goes on in a new file before this size. pyxdf needs several times a file's size in memory."""
    max_file_minutes: float | None = Field(None, ge=0.01)
    """Or after this time."""

    @classmethod
    def of_file(cls, path: PathLike) -> Self:
        """The `[session]` table of a configuration, or of a file that holds nothing else."""
        table = read_toml(path).get("session")
        if not isinstance(table, dict):
            raise InputError(f"{path}: has no [session] table; add one, as docs/configuration.md shows")
        return cls.parse(table, f"{path}: [session]")

    @field_validator("age")
    @classmethod
    def _is_a_duration(cls, age: str | None) -> str | None:
        if age is not None and not _ISO_DURATION.fullmatch(age):
            raise ValueError(f'{age!r:.40} is no ISO 8601 duration; write 90 days as "P90D", or 34 years as "P34Y"')
        return age

    @field_validator("visit", mode="before")
    @classmethod
    def _a_number_or_date_as_text(cls, visit: object) -> object:
        return str(visit) if type(visit) in (int, date) else visit

    @field_validator("experimenter", mode="before")
    @classmethod
    def _one_or_several(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names
