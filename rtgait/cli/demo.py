import sys
from argparse import ArgumentParser, Namespace

from rtgait.cli.output import add_output
from rtgait.cli.run import report


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=float, metavar="N", help="how long the loop runs (default: 10; 300 with --monitor)"
    )
    parser.add_argument("-o", "--output", default="rtgait-demo", metavar="FOLDER", help="default: rtgait-demo")
    parser.add_argument("--monitor", action="store_true", help="serve the live page while it runs")
    parser.add_argument(
        "--port", type=int, default=8760, metavar="N", help="the page's port (default: 8760; 0 for any)"
    )
    add_output(parser)


def execute(arguments: Namespace) -> int:
    from rtgait.demonstration import demo

    seconds = (300 if arguments.monitor else 10) if arguments.seconds is None else arguments.seconds
    result = demo(seconds, arguments.output, arguments.port if arguments.monitor else None, sys.stderr)
    return report(
        result.summary, arguments.json, accuracy_percent_simulated=result.accuracy_percent, figure=str(result.figure)
    )
