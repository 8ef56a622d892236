import dataclasses
import logging
import os
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from firmware_bridge.errors import DeviceError
from rtgait.cli.output import add_output, show
from rtgait.sheet import pairs

if TYPE_CHECKING:
    from rtgait.control.tally import Summary


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG")
    parser.add_argument("--arm", action="store_true", help="stimulate from the start; without it nothing is delivered")
    parser.add_argument("--seconds", type=float, metavar="N", help="stop after this long")
    parser.add_argument(
        "--supervised", action="store_true", help="exit 75, not 2, if a device cannot be opened (for systemd)"
    )
    add_output(parser)


def report(summary: "Summary", as_json: bool, **more: object) -> int:
    result = dataclasses.asdict(summary) | more
    shown = {key: value for key, value in result.items() if key not in ("fault", "alarms")}
    shown |= {f"alarm {alarm.name}": alarm.message for alarm in summary.alarms}
    show(result, [pairs("Summary", shown | ({"fault": ": ".join(summary.fault)} if summary.fault else {}))], as_json)
    return 1 if summary.fault or summary.frames_not_stored else 0


def execute(arguments: Namespace) -> int:
    from rtgait.service.daemon import run

    try:
        summary = run(arguments.config, arm=arguments.arm, seconds=arguments.seconds)
    except DeviceError as error:
        if not (arguments.supervised and error.fault.endswith("_unavailable")):
            raise
        logging.getLogger(__name__).error("%s: %s", error.fault, error)
        return os.EX_TEMPFAIL
    return report(summary, arguments.json)
