import os
from argparse import SUPPRESS, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from rtgait.cli.output import show
from rtgait.service.operator.client import find_socket, request
from rtgait.sheet import Sheet, pairs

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
    shown = {key: value for key, value in status.items() if value is not None and key not in ("channels", "armed")}
    if status["fault"]:
        shown["fault"] = "{name}: {message}".format(**status["fault"])
    header = ["channel", "threshold, uA", "maximum, uA", "limit, uA", "resting"]
    channels = Sheet("Outputs", header, [list(each.values()) for each in status["channels"]])
    show(status, [pairs("Daemon", shown), *([channels] if channels.rows else [])], arguments.json)
