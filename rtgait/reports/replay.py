"""The table of a replay, for the terminal and the session's page."""

from typing import Any

from rtgait.sheet import Sheet

_LABELS = {
    "frames": "frames",
    "identical": "identical",
    "decisions_differing": "decisions differing",
    "amplitudes_differing": "amplitudes differing",
    "first_difference_s": "first difference, s",
    "frames_not_stored": "frames not stored",
    "cut_short": "cut short",
}
_AFTER_A_GAP = "The decoder's state was lost with the frames not stored, so later ones can differ."


def replay_sheet(summary: dict[str, Any]) -> Sheet:
    rows = [(label, summary[key]) for key, label in _LABELS.items()] + [("damaged", bool(summary["damage"]))]
    return Sheet("Replay", (), rows, _AFTER_A_GAP if summary["frames_not_stored"] else "")
