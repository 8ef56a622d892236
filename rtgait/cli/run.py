import dataclasses
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from rtgait.cli.output import add_output, show
from rtgait.sheet import pairs

if TYPE_CHECKING:
    from rtgait.control.tally import Summary


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG")
    parser.add_argument("--arm", action="store_true", help="stimulate from the start; without it nothing is delivered")
    parser.add_argument("--seconds", type=float, metavar="N", help="stop after this long")
    add_output(parser)


def report(summary: "Summary", as_json: bool, **more: object) -> int:
    result = dataclasses.asdict(summary) | more
    shown = {key: value for key, value in result.items() if key not in ("fault", "alarms")}
    shown |= {f"alarm {alarm.name}": alarm.message for alarm in summary.alarms}
    show(result, [pairs("Summary", shown | ({"fault": ": ".join(summary.fault)} if summary.fault else {}))], as_json)
    return 1 if summary.fault else 0


def execute(arguments: Namespace) -> int:
    from rtgait.service.daemon import run

    return report(run(arguments.config, arm=arguments.arm, seconds=arguments.seconds), arguments.json)
