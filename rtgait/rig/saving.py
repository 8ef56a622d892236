"""Writing the settings that an operator has set back into the configuration file."""

import codecs
import shutil
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from rtgait.errors import InputError, require
from rtgait.files import Kind, atomic
from rtgait.frames import FRAME_HZ
from rtgait.messages.commands import SETTABLE
from rtgait.policy.protocol import Protocol
from rtgait.rig.config import Config, load_config

_ENCODINGS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    b"": "utf-8",
}


def save_amplitudes(path: Path, channels: Sequence[dict[str, Any]]) -> list[tuple[str, str, float | None, float]]:
    """Change those numbers and nothing else. Returns each change: channel, key, old value and new."""
    written = [channel.name for channel in load_config(path).tables.channel]
    require(
        written == [channel["name"] for channel in channels],
        f"{path}: no longer has the channels that the daemon runs with; copy the values from `rtgait ctl status`",
    )
    raw = path.read_bytes()
    mark = next(mark for mark in _ENCODINGS if raw.startswith(mark))
    try:
        document: Any = tomlkit.parse(raw.removeprefix(mark).decode(_ENCODINGS[mark]))
    except ValueError as error:
        raise InputError(f"{path}: cannot be edited ({error}); copy the values from `rtgait ctl status`") from None
    changes = []
    for table, channel in zip(document["channel"], channels):
        for key in SETTABLE:
            # A key that the file leaves to its default stays out of it, unless the operator has set it.
            is_saved = channel.get(key) is not None and (key in table or key in channel.get("changed", ()))
            if is_saved and (value := float(channel[key])) != table.get(key):
                changes.append((channel["name"], key, float(table[key]) if key in table else None, value))
                table[key] = int(value) if value.is_integer() else value
    text = tomlkit.dumps(document)
    _check_loads(Config.of(tomllib.loads(text), f"{path} is unchanged, as it would not load", path.parent), channels)
    if changes:
        with atomic(path, Kind.OTHER) as scratch:
            scratch.write_bytes(mark + text.encode(_ENCODINGS[mark]))
            shutil.copymode(path, scratch)
            shutil.chown(scratch, group=path.stat().st_gid)  # The service reads the file through its group.
    return changes


def _check_loads(config: Config, running: Sequence[dict[str, Any]]) -> None:
    """The daemon lets a maximum fall under a block's, or under feedback's start. A file may not."""
    tables, stimulator = config.tables, config.stimulator
    by_default = [each for each, channel in zip(running, tables.channel) if channel.pulse_hz is None]
    protocol = Protocol(
        tables.channel,
        tables.limits,
        tables.block,
        stimulator.capabilities,
        models={},
        usual_hz=next((each["pulse_hz"] for each in by_default if "pulse_hz" in each), FRAME_HZ),
        rate_hz=FRAME_HZ,  # No check of the pulses depends on it.
        lead_s=stimulator.lead_s,
    )
    try:
        protocol.check_pulses()
    except InputError as error:
        raise InputError(f"{config.name}: {error}") from None
