from argparse import ArgumentParser, Namespace

from rtgait.cli.output import check_written


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("session", metavar="SESSION")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="ending in .csv, .csv.gz, .edf or .bdf")
    parser.add_argument("--frames", action="store_true", help="a CSV row for each frame: decision, pulses and events")


def execute(arguments: Namespace) -> None:
    from rtgait.recordings.export import export, kind_of_export
    from rtgait.recordings.session import read_session

    check_written(arguments, "output", kind_of_export(arguments.output))
    export(read_session(arguments.session), arguments.output, frames=arguments.frames)
