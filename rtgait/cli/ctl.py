import os
import sys
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from rtgait.cli.output import check_written, show
from rtgait.errors import require
from rtgait.files import Kind
from rtgait.messages.client import find_socket, request, wait_until_idle
from rtgait.messages.commands import SETTABLE
from rtgait.sheet import Sheet

_PURPOSES = {
    "status": "show the state",
    "arm": "start stimulating",
    "disarm": "stop stimulating",
    "reset": "clear a fault; the daemon stays disarmed",
    "set": "change a channel's amplitudes or rhythm, within the limits, until the daemon restarts; see save",
    "test": "give one short burst on one channel while disarmed, to find its threshold and maximum",
    "measure": "give bursts while disarmed, and propose the blank, or a channel's threshold and saturation",
    "save": "write the settings that were set into the configuration file, keeping its comments",
    "wait": "wait until the daemon has started and is not stimulating, as after its last block",
    "mark": "add a note to the session",
    "model": "change the model while disarmed; it starts a new session file",
    "new-session": "start a new session file while disarmed",
}
_STATUS_LABELS = {
    "phase": "decided phase",
    "preset": "model's preset",
    "signal": "signal",
    "response": "evoked response",
    "stimulator": "stimulator",
    "interlock": "interlock",
    "latency_ms": "newest sample to command, ms",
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
    "threshold_us": "threshold, us",
    "phase_width_us": "phase, us",
    "pulse_hz": "rate, Hz",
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
_FITS = {"fits": "yes", "unfit": "NO", "still checking": "still checking", "not checked": "not checked for this model"}
_SLOW_S = {"model": 120.0, "reset": 30.0}
"""Loading a model may compile it, and a reset waits for devices to restart."""
_TESTED = ("phase_width_us", "pulse_hz", "opening_pulses", "opening_gap_ms")
_NOT_SENT = ("command", "execute", "action", "socket", "config", "json")


def _add_common(parser: ArgumentParser, **default: Any) -> None:
    parser.add_argument(
        "--config", metavar="CONFIG", help="the daemon's configuration, which names its socket", **default
    )
    parser.add_argument(
        "--socket", metavar="PATH", help="default: $RTGAIT_SOCKET, ./control.sock or the service's", **default
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object", **default)


def _currents(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is no current; give numbers such as 50,100,150") from None


def configure(parser: ArgumentParser) -> None:
    _add_common(parser)
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    parsers = {name: actions.add_parser(name, help=purpose, description=purpose) for name, purpose in _PURPOSES.items()}
    for each in parsers.values():
        _add_common(each, default=SUPPRESS)
    parsers["set"].add_argument("channel", metavar="CHANNEL")
    for action, keys in (("set", SETTABLE), ("test", _TESTED)):
        for key in keys:
            kind = int if key.endswith(("_us", "_pulses")) else float
            parsers[action].add_argument(f"--{key.replace('_', '-')}", type=kind, metavar="N", default=SUPPRESS)
    parsers["test"].add_argument("channel", metavar="CHANNEL")
    parsers["test"].add_argument("--current-ua", type=float, required=True, metavar="N")
    parsers["test"].add_argument("--seconds", type=float, default=0.25, metavar="N", help="at most 1 (default: 0.25)")
    parsers["arm"].add_argument(
        "--force", action="store_true", default=SUPPRESS, help="even if the signal does not fit the model"
    )
    _configure_measure(parsers["measure"])
    parsers["mark"].add_argument("text", metavar="TEXT")
    parsers["model"].add_argument("path", metavar="MODEL", type=os.path.abspath)
    parsers["model"].add_argument("--decoder", metavar="NAME", default=SUPPRESS, help="needed where there are several")
    for key in ("subject", "visit"):
        parsers["new-session"].add_argument(f"--{key}", metavar="TEXT", default=SUPPRESS, help="in place of the file's")


def _configure_measure(parser: ArgumentParser) -> None:
    parser.add_argument("channel", nargs="?", metavar="CHANNEL", help="default for the blank: every one")
    parser.add_argument(
        "--current-ua",
        type=_currents,
        nargs="+",
        action="extend",
        default=[],
        metavar="N",
        help="one or several (default: the maximum, or steps up to it)",
    )
    parser.add_argument("--report", metavar="FILE.html", help="draw the responses and the recruitment curve")
    series = parser.add_argument_group("to find threshold and saturation from a rising series of bursts")
    series.add_argument("--movement", metavar="INPUT", help="measure this angle or force")
    series.add_argument("--m-wave", metavar="INPUT", help="measure the M-wave in this EMG or ENG")
    series.add_argument("--up-to-ua", type=float, metavar="N", help="where it stops (default: the channel's maximum)")
    series.add_argument("--seconds", type=float, metavar="N", help="of each burst for --movement (default: 0.5)")


def _socket(arguments: Namespace) -> Path:
    return Path(arguments.socket) if arguments.socket else find_socket(arguments.config)


def execute(arguments: Namespace) -> int:
    socket = _socket(arguments)
    if arguments.action == "measure":
        return _measure(socket, arguments)
    if arguments.action == "wait":
        return _wait(arguments)
    if arguments.action == "save":
        return _save(socket, arguments)
    fields = {key: value for key, value in vars(arguments).items() if key not in _NOT_SENT}
    status = request(socket, arguments.action, _SLOW_S.get(arguments.action, 5.0), **fields)
    show(status, _sheets(status), arguments.json)
    return 0


def _measure(socket: Path, arguments: Namespace) -> int:
    check_written(arguments, "report", Kind.PAGE)
    currents_ua = [ua for each in arguments.current_ua for ua in each]
    of_a_series = (arguments.movement, arguments.m_wave, arguments.up_to_ua, arguments.seconds)
    measure = _measure_amplitudes if any(each is not None for each in of_a_series) else _measure_blank
    return 0 if measure(socket, arguments, currents_ua) else 1


def _measure_blank(socket: Path, arguments: Namespace, currents_ua: list[float]) -> bool:
    from rtgait.service.operator import measuring

    result = measuring.measure_outputs(socket, arguments.channel, currents_ua)
    sheets = measuring.sheets(result)
    show(result, sheets, arguments.json)
    if arguments.report:
        from rtgait.reports.responses import response_page

        response_page(result, sheets).save(arguments.report)
    return result["pulse_hz"] is not None


def _measure_amplitudes(socket: Path, arguments: Namespace, currents_ua: list[float]) -> bool:
    from rtgait.amplitudes import series

    def progress(done: int, of: int) -> None:
        if sys.stderr.isatty():
            print(f"Burst {done + 1} of {of}; Ctrl-C stops", end="\n" if done + 1 == of else "\r", file=sys.stderr)

    options = {key: getattr(arguments, key) for key in ("movement", "m_wave", "up_to_ua", "seconds")}
    send = partial(request, socket)
    result = series.rising_series(send, arguments.channel, currents_ua=currents_ua, progress=progress, **options)
    sheets = series.sheets(result)
    show(result, sheets, arguments.json)
    if arguments.report:
        from rtgait.reports.responses import series_page

        series_page(result, sheets).save(arguments.report)
    return None not in (result["threshold_ua"], result["saturation_ua"])


def _wait(arguments: Namespace) -> int:
    status = wait_until_idle(lambda: _socket(arguments))
    show(status, _sheets(status), arguments.json)
    return 1 if status["fault"] else 0


def _save(socket: Path, arguments: Namespace) -> int:
    from rtgait.rig.saving import save_amplitudes

    status = request(socket, "status")
    require(status.get("configuration"), "this daemon was not started from a file, so there is none to save to")
    changes = save_amplitudes(Path(status["configuration"]), status["channels"])
    keys = ("channel", "key", "old", "new")
    result = {"file": status["configuration"], "changes": [dict(zip(keys, change)) for change in changes]}
    note = "" if changes else "It has these settings already."
    show(result, [Sheet(f"Saved to {result['file']}", ("channel", "key", "was", "is"), changes, note)], arguments.json)
    return 0


def _decoder_row(decoder: dict[str, Any]) -> tuple[Any, ...]:
    backup = f"{decoder['backup']}, IN USE" if decoder["backup_in_use"] else decoder["backup"]
    fits = _FITS[decoder["fit"]["state"]] if decoder["fit"] else None
    return decoder["name"], decoder["phase"], decoder["strides"], fits, backup, decoder["second_opinion"]


def _sheets(status: dict[str, Any]) -> list[Sheet]:
    rows: list[tuple[str, Any]] = [("state", status["state"])]
    rows += [("FAULT", "{name}: {message}".format(**status["fault"]))] if status["fault"] else []
    rows += [("ALARM", "{name}: {message}".format(**alarm)) for alarm in status.get("alarms", [])]
    rows += [("WARNING", warning) for warning in status.get("warnings", [])]
    rows += [("NOTICE", status["notice"])] if "notice" in status else []
    if fit := status.get("fit"):
        rows.append(("signal fits the model", _FITS[fit["state"]]))
    if blocks := status.get("blocks"):
        name = (
            "all have run" if blocks["finished"] else "hidden" if status["hidden"] else status["block"] or "not begun"
        )
        rows.append(("block", f"{name} ({blocks['number']} of {blocks['of']})"))
    rows += [(label, status[key]) for key, label in _STATUS_LABELS.items() if status.get(key) is not None]
    sheets = [Sheet("Daemon", (), rows)]
    if status["channels"]:
        keys = [key for key in _OUTPUT_LABELS if any(channel.get(key) is not None for channel in status["channels"])]
        rows_of_outputs = [[channel[key] for key in keys] for channel in status["channels"]]
        sheets.append(Sheet("Outputs", [_OUTPUT_LABELS[key] for key in keys], rows_of_outputs))
    if steered := [(each["name"], each["feedback"]) for each in status["channels"] if each.get("feedback")]:
        levels = [(name, each["level"], each["unit"], each["outcome"], each["target"]) for name, each in steered]
        sheets.append(Sheet("Feedback", ("channel", "level", "unit", "last outcome", "target"), levels))
    if len(status.get("decoders", ())) > 1:
        header = ("decoder", "phase", "strides", "fits", "backup", "second opinion")
        sheets.append(Sheet("Decoders", header, [_decoder_row(each) for each in status["decoders"]]))
    if burst := status.get("burst"):
        note = 'The stimulator\'s kind is "none", so nothing reached a subject.' * (status["stimulator"] == "none")
        shown = [(label, burst[key]) for key, label in _BURST_LABELS.items() if burst[key] is not None]
        sheets.append(Sheet("Burst", (), shown, note))
    return sheets
