from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import add_options, add_protocol, add_reading, preset_options, protocol_of, read_all
from rtgait.cli.output import add_output, check_written, progress, show
from rtgait.files import Kind

_PRESETS = {"eng": "wpt-gmm", "forearm": "ar-gmm", "lns": "lns", "knee": "narx"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument(
        "--paper", choices=_PRESETS, help="default: knee for slow sensors, eng for two labels, else forearm"
    )
    parser.add_argument(
        "--across",
        action="append",
        default=[],
        metavar="REGEX",
        help="also train on each subject or speed that this finds, and test on the others",
    )
    add_options(parser)
    add_output(parser, report=True)
    add_protocol(parser)
    add_reading(parser)


def execute(arguments: Namespace) -> None:
    from rtgait.analysis.compare import Comparison, paper_for
    from rtgait.analysis.protocol import Protocol, grouped
    from rtgait.reports.page import Page

    check_written(arguments, "report", Kind.PAGE)
    protocol, recordings = Protocol.parse(protocol_of(arguments), "compare"), read_all(arguments, arguments.files)
    for pattern in arguments.across:
        grouped(recordings, pattern, "--across")
    paper = arguments.paper or paper_for(recordings)
    comparison = Comparison(recordings, protocol, preset_options(arguments), arguments.jobs, progress)
    sheets = getattr(comparison, paper)()
    for pattern in arguments.across:
        sheets.append(comparison.transfer(pattern, _PRESETS[paper]))
        sheets += [comparison.classifiers_by(pattern)] if paper == "eng" else []
    if arguments.report:
        Page(f"The comparisons of the {paper} paper", sheets).save(arguments.report)
    show({"paper": paper, "tables": sheets}, sheets, arguments.json)
