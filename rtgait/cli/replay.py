from argparse import ArgumentParser, Namespace

from rtgait.cli.output import add_output, check_written, show
from rtgait.files import Kind
from rtgait.sheet import pairs


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("session", metavar="SESSION")
    parser.add_argument("--model", metavar="MODEL", help="show how this model would have differed")
    add_output(parser, report=True)


def execute(arguments: Namespace) -> int:
    from rtgait.decoding.model_file import load_model
    from rtgait.recordings.session import read_session
    from rtgait.service.replay import replay

    check_written(arguments, "report", Kind.PAGE)
    result = replay(read_session(arguments.session), load_model(arguments.model) if arguments.model else None)
    summary = result.summary()
    note = "The decoder's state was lost with the frames not stored, so later ones can differ."
    sheet = pairs("Replay", summary, note if summary["frames_not_stored"] else "")
    if arguments.report:
        from rtgait.reports.session import session_page

        session_page(result, sheet).save(arguments.report)
    show(summary, [sheet], arguments.json)
    return 0 if summary["identical"] or arguments.model or summary["frames_not_stored"] else 1
