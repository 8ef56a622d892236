"""What a session says of itself. docs/formats.md describes each key."""

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict, cast


class TrackHeader(TypedDict):
    """One decoder on its source, or a source with no decoder."""

    source: str
    decoder: str | None
    backup: str | None
    rate_hz: float
    nominal_hz: int
    channels: Sequence[str]
    units: Sequence[str]
    """Of each channel, and empty where the source does not say."""
    decoded: Sequence[str]
    classes: Sequence[str]
    outputs: Sequence[str]
    model: str | None
    """The text of its file."""


class SessionHeader(TrackHeader):
    """The keys of the first track, which is on the source that paces the loop, and those of the whole session."""

    rtgait: str
    first_frame: int
    """The run's number for the session's frame 0."""
    marker: str | None
    stimulated: list[str]
    driven_by: list[str]
    """The decoder of each channel, outside the blocks."""
    pulse_hz: int
    frames_ahead: int
    lead_s: float
    configuration: dict[str, Any]
    written_channels: list[dict[str, Any]]
    gate: dict[str, Any]
    warnings: list[str]
    rules: dict[str, str]
    """The text of each file that feedback's rules came from."""
    tracks: list[TrackHeader]
    """The others."""
    started: NotRequired[str]
    session_id: NotRequired[str]


def tracks_of(about: Mapping[str, Any]) -> list[TrackHeader]:
    """Every track of a session of any format."""
    before_format_3 = {
        "source": "source",
        "decoder": "main" if about.get("model") else None,
        "backup": None,
        "units": [""] * len(about["channels"]),
        "decoded": [],
    }
    first = {key: about.get(key, before_format_3.get(key)) for key in TrackHeader.__annotations__}
    return [cast(TrackHeader, first), *about.get("tracks", ())]


def signal_owners(tracks: Sequence[TrackHeader]) -> list[int]:
    """For each track, the one whose stream holds its samples: the first on its source."""
    sources = [track["source"] for track in tracks]
    return [sources.index(source) for source in sources]
