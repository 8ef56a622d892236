import logging
from argparse import ArgumentParser, Namespace

from rtgait.cli.output import add_output, show
from rtgait.errors import listing, require

log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("sessions", nargs="+", metavar="SESSION", help="each gets its own tables")
    parser.add_argument("--switch", metavar="CHANNEL", help="cut strides by this foot switch, not by the decisions")
    add_output(parser)


def execute(arguments: Namespace) -> int:
    from rtgait.analysis.blocks import BlockComparison, ran_blocks
    from rtgait.sessions.parts import one_for_each_session
    from rtgait.sessions.reader import SessionReader
    from rtgait.sessions.strides import strides_of

    readers = [SessionReader(path) for path in one_for_each_session(arguments.sessions)]
    results, sheets, without, refusals = [], [], [], []
    for session in readers:
        if not ran_blocks(session):
            without.append(session.name)
            continue
        blocks = []
        for comparison in map(BlockComparison, strides_of(session, arguments.switch)):
            blocks += comparison.summary()
            refusals += [f"{session.name}: {each}" for each in comparison.refusals()]
            first, *others = comparison.sheets(arguments.switch)
            sheets += [first._replace(title=f"{first.title} of {session.name}"), *others]
        results.append({"session": session.name, "blocks": blocks, "damage": session.damage})
    require(results, f"{listing(without, 3)}: no block ran; list [[block]] tables in the configuration, and arm")
    if without:
        log.warning("no block ran in %s", listing(without, 3))
    show({"sessions": results}, sheets, arguments.json)
    for session in readers:
        session.warn_of_damage()
    for refusal in refusals:
        log.warning("%s", refusal)
    return 1 if refusals or any(session.damage for session in readers) else 0
