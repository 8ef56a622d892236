"""How to read a recording. Each option is a command-line flag and a key of a study file."""

import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from rtgait.errors import listing
from rtgait.files import PathLike
from rtgait.frames import MAX_RATE_HZ
from rtgait.settings import Settings, read_toml


class ReadOptions(Settings):
    channels: list[str] = Field([], description="columns to use, by name or wildcard; NEW=OLD renames one")
    stream: str | None = Field(None, description="take the channels from this stream, where a file has several")
    block: int | None = Field(None, ge=1, description="the block, sweep or sheet to read, counted from 1")
    rate: float | None = Field(None, gt=0, description="samples a second, where the file does not say")
    time: str | None = Field(None, description="the time column, if it is not called time")
    time_unit: Literal["s", "ms", "us"] | None = Field(None, description="the time column's unit")
    start: float | None = Field(None, description="skip what comes before this time, in seconds")
    stop: float | None = Field(None, description="skip what comes after this time, in seconds")
    gaps: Literal["refuse", "blank"] = Field(
        "refuse", description="blank keeps lost samples' place in time and never decodes them"
    )
    resample: float | None = Field(None, gt=0, le=MAX_RATE_HZ, description="change to this rate in Hz, causally")
    encoding: str | None = Field(None, description="a text file's code page, such as cp1250")
    decimal: Literal["point", "comma"] | None = Field(None, description="a text file's decimal mark")

    label: str | None = Field(None, description="the label column, if it is not called label")
    raters: list[str] = Field([], description="label by the mean of these columns of phase numbers")
    label_file: str | None = Field(
        None, description="take the labels from this file beside the recording; {stem} is the recording's name"
    )
    label_rate: float | None = Field(None, gt=0, description="frames a second of a label file that counts frames")
    label_offset: float | None = Field(
        None, description="the recording's time, in seconds, at which the label file's time or frame 0 falls"
    )
    sync: str | None = Field(None, description="align the label file by the pulses in this column or event")
    label_sync: str | None = Field(None, description="the same pulses in the label file, if they have another name")
    events: list[str] = Field([], description="EVENT=LABEL: an event or event column that starts a label")
    side: str | None = Field(None, description="use only this side's events: left or right")
    switch: str | None = Field(None, description="label by this foot switch, force or trigger column")
    switch_levels: list[float] = Field([], description="ON,OFF levels; by default 60 and 40 per cent of its range")
    switch_labels: list[str] = Field(["stance", "swing"], description="the labels for ON,OFF")
    name_pattern: str | None = Field(None, description="label by this regular expression's group in the file name")
    ankle: str | None = Field(None, description="label by the two extension peaks of this ankle angle")
    ankle_peaks: Literal["maxima", "minima"] = Field("maxima", description="which way extension points")
    markers: list[str] = Field([], description="KNEE,ANKLE,TOE markers from which to compute the ankle angle")
    likelihood: float = Field(0.6, ge=0, le=1, description="a tracked marker under this likelihood counts as unseen")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        ways = [
            key
            for key in ("label", "raters", "events", "switch", "name_pattern", "ankle", "markers")
            if getattr(self, key)
        ]
        if len(ways) > 1:
            raise ValueError(f"{listing(ways)} each give labels; keep one")
        for key in ("label_rate", "label_offset", "sync", "label_sync"):
            if getattr(self, key) is not None and not self.label_file:
                raise ValueError(f"{key} describes a file of labels; name that file with label_file")
        if self.sync and self.label_offset is not None:
            raise ValueError("sync and label_offset each align the label file; keep one")
        if self.label_sync and not self.sync:
            raise ValueError("label_sync needs sync, which names the same pulses in the recording")
        if self.switch_levels and not (len(self.switch_levels) == 2 and self.switch_levels[0] >= self.switch_levels[1]):
            raise ValueError("switch_levels needs ON,OFF, with ON at or above OFF")
        if len(self.switch_labels) != 2:
            raise ValueError("switch_labels needs two labels: ON,OFF")
        if len(self.markers) not in (0, 3):
            raise ValueError("markers needs three names: KNEE,ANKLE,TOE")
        if any("=" not in event for event in self.events):
            raise ValueError("each of events must read EVENT=LABEL, such as 'toe off=swing'")
        try:
            re.compile(self.name_pattern or "")
        except re.error as error:
            raise ValueError(f"name_pattern is no regular expression: {error}") from None
        return self

    @classmethod
    def combine(cls, study: PathLike | None, overrides: dict[str, Any]) -> Self:
        """The choices in a study file, with others on top."""
        kept = read_toml(study) if study else {}
        if study:
            cls.parse(kept, str(Path(study)))
        return cls.parse(kept | overrides, "reading options")
