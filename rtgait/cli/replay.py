from argparse import ArgumentParser, Namespace

from rtgait.cli.output import add_output, check_written, show
from rtgait.files import Kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("session", nargs="+", metavar="SESSION", help="any of its files, or all of them")
    parser.add_argument("--model", metavar="MODEL", help="show how this model would have differed")
    add_output(parser, report=True)


def execute(arguments: Namespace) -> int:
    from rtgait.analysis.replay import Replay, replay
    from rtgait.decoding.model_file import load_model
    from rtgait.reports.replay import replay_sheet
    from rtgait.sessions.reader import open_session

    check_written(arguments, "report", Kind.PAGE)
    session, model = open_session(arguments.session), load_model(arguments.model) if arguments.model else None
    if arguments.report:
        from rtgait.reports.session import session_page

        result = Replay(session, model)
        session_page(result).save(arguments.report)
    else:
        result = replay(session, model)
    summary = result.summary()
    show(summary, [replay_sheet(summary)], arguments.json)
    session.warn_of_damage()
    return 1 if session.damage or (result.differs_without_cause and not model) else 0
