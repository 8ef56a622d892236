from argparse import ArgumentParser, Namespace

from rtgait.cli.output import check_written
from rtgait.errors import require
from rtgait.files import Kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "session", nargs="+", metavar="SESSION", help="any of its files; with --strides, many sessions or a folder"
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="ending in .csv, .csv.gz, .mat, .edf, .bdf or .nwb"
    )
    rows = parser.add_mutually_exclusive_group()
    rows.add_argument("--frames", action="store_true", help="a CSV row for each frame: decision, pulses and events")
    rows.add_argument("--pulses", action="store_true", help="a CSV row for each pulse: asked, allowed and sent")
    rows.add_argument("--strides", action="store_true", help="a row for each stride: phases, block and pulses")
    parser.add_argument("--switch", metavar="CHANNEL", help="cut strides by this foot switch, not by the decisions")
    parser.add_argument("--sync", metavar="CHANNEL", help="the TTL line that other systems recorded; by default `sync`")
    parser.add_argument("--details", metavar="FILE.toml", help="for NWB: a [session] table that adds to the session's")


def execute(arguments: Namespace) -> int:
    from rtgait.sessions.collection import Collection
    from rtgait.sessions.exports.export import export, export_frames, export_pulses, export_strides
    from rtgait.sessions.reader import open_session
    from rtgait.sessions.settings import SessionSettings

    _check(arguments)
    if arguments.strides:
        sessions = Collection(arguments.session, arguments.switch)
        export_strides(sessions, arguments.output, arguments.sync)
        sessions.warn()
        return 1 if sessions.has_failure else 0
    details = SessionSettings.of_file(arguments.details) if arguments.details else None
    session = open_session(arguments.session)
    if arguments.frames:
        export_frames(session, arguments.output, arguments.sync)
    elif arguments.pulses:
        export_pulses(session, arguments.output, arguments.sync)
    else:
        export(session, arguments.output, sync=arguments.sync, switch=arguments.switch, details=details)
    session.warn_of_damage()
    return 1 if session.damage else 0


def _check(arguments: Namespace) -> None:
    from rtgait.sessions.exports.export import TABLES, kind_of_export, require_ending

    kind = kind_of_export(arguments.output)
    check_written(arguments, "output", kind)
    if arguments.frames or arguments.pulses:
        require_ending(arguments.output, "--frames" if arguments.frames else "--pulses", [Kind.TABLE])
    if arguments.strides:
        require_ending(arguments.output, "--strides", TABLES)
    require_ending(arguments.output, "a session")
    has_strides = arguments.strides or kind is Kind.MAT
    require(has_strides or not arguments.switch, "--switch says where strides begin; add --strides, or drop it")
    require(
        kind is Kind.NWB or not arguments.details,
        "only NWB holds the subject's details; end the name in .nwb, or drop --details",
    )
