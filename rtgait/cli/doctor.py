from argparse import ArgumentParser, Namespace

from rtgait.cli.output import add_output, show
from rtgait.sheet import Sheet


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("config", nargs="?", metavar="CONFIG", help="without it, only the machine is checked")
    parser.add_argument("--seconds", type=float, help="watch this long for stalls of the computer; 1.5 by default")
    add_output(parser)


def execute(arguments: Namespace) -> int:
    from rtgait.service.doctor import examine

    findings = examine(arguments.config, arguments.seconds)
    sound = all(finding.level != "problem" for finding in findings)
    show(
        {"ok": sound, "findings": findings},
        [Sheet("Findings", ["check", "result", "found", "what to do"], findings)],
        arguments.json,
    )
    return 0 if sound else 1
