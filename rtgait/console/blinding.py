"""What may leave the server while a block is hidden.

The daemon hides the block too. These lists name what is allowed, so that a key which it gains later gives nothing away.
"""

from collections.abc import Collection
from typing import Any

from rtgait.console.link import Status, Update

_SAFETY = ("state", "armed", "fault", "alarm", "alarms", "warnings", "inputs", "signal", "fit", "interlock", "disarms")
_RIG = ("preset", "classes", "stimulator", "stimulator_in_service", "emulated", "delay_ms", "configuration")
_PROGRESS = ("hidden", "blocks", "phase", "frames", "lost_samples", "session", "subject", "visit")
_OF_A_CHANNEL = ("name", "limit_ua", "step_ua")
_OF_A_DECODER = ("name", "preset", "source", "classes", "phase", "signal", "fit", "backup", "backup_in_use")
_OF_A_FRAME = ("frame", "code")


def _only(values: dict[str, Any], allowed: Collection[str]) -> dict[str, Any]:
    """The other keys stay, empty, so that a client finds the same keys as ever."""
    return {key: value if key in allowed else [] if isinstance(value, list) else None for key, value in values.items()}


def shown_status(status: Status) -> Status:
    if not status.get("hidden"):
        return status
    channels = [_only(channel, _OF_A_CHANNEL) for channel in status["channels"]]
    decoders = [_only(decoder, _OF_A_DECODER) for decoder in status.get("decoders", [])]
    return _only(status, (*_SAFETY, *_RIG, *_PROGRESS)) | {"channels": channels, "decoders": decoders}


def shown_update(update: Update) -> Update:
    status = update["status"]
    if not (status and status.get("hidden")):
        return update
    return {"status": shown_status(status), "frames": [_only(frame, _OF_A_FRAME) for frame in update["frames"]]}
