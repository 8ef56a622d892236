from argparse import ArgumentParser, Namespace

from rtgait.cli.output import check_written


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("session", nargs="+", metavar="SESSION", help="any of its files, or all of them")
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="ending in .csv, .csv.gz, .edf, .bdf or .nwb"
    )
    rows = parser.add_mutually_exclusive_group()
    rows.add_argument("--frames", action="store_true", help="a CSV row for each frame: decision, pulses and events")
    rows.add_argument("--strides", action="store_true", help="a CSV row for each stride: phases, block and pulses")
    parser.add_argument("--switch", metavar="CHANNEL", help="cut strides by this foot switch, not by the decisions")
    parser.add_argument("--details", metavar="FILE.toml", help="for NWB: a [session] table that adds to the session's")


def execute(arguments: Namespace) -> int:
    from rtgait.sessions.exports.export import export, kind_of_export
    from rtgait.sessions.reader import open_session
    from rtgait.sessions.settings import SessionSettings

    check_written(arguments, "output", kind_of_export(arguments.output))
    details = SessionSettings.of_file(arguments.details) if arguments.details else None
    session = open_session(arguments.session)
    export(
        session,
        arguments.output,
        frames=arguments.frames,
        strides=arguments.strides,
        switch=arguments.switch,
        details=details,
    )
    session.warn_of_damage()
    return 1 if session.damage else 0
