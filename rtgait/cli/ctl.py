import os
from argparse import SUPPRESS, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from rtgait.cli.output import show
from rtgait.service.operator.client import find_socket, request
from rtgait.sheet import Sheet

_PURPOSES = {
    "status": "show the state",
    "arm": "start stimulating",
    "disarm": "stop stimulating",
    "reset": "clear a fault; the daemon stays disarmed",
    "set": "change a channel's amplitudes, within the limits, until the daemon restarts",
    "test": "give one short burst on one channel while disarmed, to find its threshold and maximum",
    "mark": "add a note to the session",
    "model": "change the model while disarmed; it starts a new session file",
    "new-session": "start a new session file while disarmed",
}
_STATUS_LABELS = {
    "phase": "decided phase",
    "preset": "model's preset",
    "signal": "signal",
    "stimulator": "stimulator",
    "frames": "frames decided",
    "missed_deadlines": "frames decided late",
    "pulses": "pulses sent",
    "withheld_pulses": "pulses withheld",
    "lost_samples": "samples lost",
    "session": "session file",
}
_OUTPUT_LABELS = {
    "name": "channel",
    "threshold_ua": "threshold, uA",
    "maximum_ua": "maximum, uA",
    "limit_ua": "limit, uA",
    "resting": "resting",
}
_BURST_LABELS = {
    "channel": "channel",
    "asked_ua": "current asked for, uA",
    "delivered_ua": "current delivered, uA",
    "measured_ua": "current measured by the stimulator, uA",
    "pulses": "pulses sent",
    "pulses_at_current": "pulses at the full current",
    "withheld_pulses": "pulses withheld",
}
_NOT_SENT = ("command", "execute", "action", "socket", "config", "json")


def _add_common(parser: ArgumentParser, **default: Any) -> None:
    parser.add_argument(
        "--config", metavar="CONFIG", help="the daemon's configuration, which names its socket", **default
    )
    parser.add_argument(
        "--socket", metavar="PATH", help="default: $RTGAIT_SOCKET, ./control.sock or the service's", **default
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object", **default)


def configure(parser: ArgumentParser) -> None:
    _add_common(parser)
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    parsers = {name: actions.add_parser(name, help=purpose, description=purpose) for name, purpose in _PURPOSES.items()}
    for each in parsers.values():
        _add_common(each, default=SUPPRESS)
    parsers["set"].add_argument("channel", metavar="CHANNEL")
    parsers["set"].add_argument("--threshold-ua", type=float, metavar="N")
    parsers["set"].add_argument("--maximum-ua", type=float, metavar="N")
    parsers["test"].add_argument("channel", metavar="CHANNEL")
    parsers["test"].add_argument("--current-ua", type=float, required=True, metavar="N")
    parsers["test"].add_argument("--seconds", type=float, default=0.25, metavar="N", help="at most 1 (default: 0.25)")
    parsers["mark"].add_argument("text", metavar="TEXT")
    parsers["model"].add_argument("path", metavar="MODEL", type=os.path.abspath)


def execute(arguments: Namespace) -> None:
    fields = {key: value for key, value in vars(arguments).items() if key not in _NOT_SENT}
    socket = Path(arguments.socket) if arguments.socket else find_socket(arguments.config)
    status = request(socket, arguments.action, 120.0 if arguments.action == "model" else 5.0, **fields)
    show(status, _sheets(status), arguments.json)


def _sheets(status: dict[str, Any]) -> list[Sheet]:
    rows: list[tuple[str, Any]] = [("state", status["state"])]
    rows += [("FAULT", "{name}: {message}".format(**status["fault"]))] if status["fault"] else []
    rows += [("ALARM", "{name}: {message}".format(**alarm)) for alarm in status.get("alarms", [])]
    rows += [("WARNING", warning) for warning in status.get("warnings", [])]
    rows += [(label, status[key]) for key, label in _STATUS_LABELS.items() if status.get(key) is not None]
    sheets = [Sheet("Daemon", (), rows)]
    if status["channels"]:
        rows_of_outputs = [[channel[key] for key in _OUTPUT_LABELS] for channel in status["channels"]]
        sheets.append(Sheet("Outputs", list(_OUTPUT_LABELS.values()), rows_of_outputs))
    if burst := status.get("burst"):
        note = 'The stimulator\'s kind is "none", so nothing reached a subject.' * (status["stimulator"] == "none")
        shown = [(label, burst[key]) for key, label in _BURST_LABELS.items() if burst[key] is not None]
        sheets.append(Sheet("Burst", (), shown, note))
    return sheets
