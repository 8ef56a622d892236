from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from rtgait.cli.flags import (
    add_labels_from,
    add_options,
    add_protocol,
    add_reading,
    preset_options,
    protocol_of,
    read_all,
    reading_of,
)
from rtgait.cli.output import add_output, check_written, progress, show
from rtgait.errors import require
from rtgait.files import Kind
from rtgait.sheet import Sheet

if TYPE_CHECKING:
    from rtgait.analysis.protocol import Protocol
    from rtgait.analysis.ranking import Ranking
    from rtgait.recordings.recording import Recording

_Result = tuple[str | None, list[Sheet], "Ranking | None"]
"""The paper, the tables, and the ranking if the labels tell steps."""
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
    parser.add_argument(
        "--model", action="append", metavar="MODEL", help="rank this model, in place of the presets; give it for each"
    )
    add_options(parser)
    add_labels_from(parser)
    add_output(parser, report=True)
    add_protocol(parser)
    add_reading(parser)


def _labelling_channels(arguments: Namespace) -> tuple[str, ...]:
    from rtgait.decoding.model_file import load_model

    return load_model(arguments.labels_from).channels if arguments.labels_from else ()


def _sensors_apart(arguments: Namespace) -> list[list["Recording"]]:
    from rtgait.learning.sensors.in_files import sensors_at_own_rate

    found = sensors_at_own_rate(arguments.files[0], reading_of(arguments), _labelling_channels(arguments))
    return [read_all(arguments, arguments.files, names) for sensors in found.values() for names in sensors]


def _of_models(arguments: Namespace, protocol: "Protocol") -> _Result:
    """Each model reads its own channels, so their rates may differ."""
    from rtgait.analysis.evaluate import as_it_is
    from rtgait.analysis.ranking import Entry, Ranking
    from rtgait.decoding.model_file import load_model

    require(
        not (protocol.holds_out or arguments.paper or arguments.across or preset_options(arguments)),
        "given models are scored as they are, on whole files; drop the options for training and holding out",
    )
    entries, refused, labelling = [], {}, set(_labelling_channels(arguments))
    for path in arguments.model:
        model = load_model(path)
        if labelling & set(model.channels):
            refused[path] = "it reads the sensors that gave the labels"
            continue
        entries.append(Entry.of(path, as_it_is(model, read_all(arguments, arguments.files, model.channels), protocol)))
    require(entries, "every model reads the sensors of the --labels-from model; label the walk in another way")
    ranking = Ranking(entries, refused)
    return None, [ranking.sheet()], ranking


def _of_presets(arguments: Namespace, protocol: "Protocol") -> _Result:
    from rtgait.analysis.compare import Comparison, is_a_walk, paper_channels, paper_for
    from rtgait.analysis.protocol import grouped

    recordings = read_all(arguments, arguments.files)
    for pattern in arguments.across:
        grouped(recordings, pattern, "--across")
    paper, channels = arguments.paper or paper_for(recordings), paper_channels(recordings)
    require(paper or not arguments.across, "--across is for a paper's method; choose one with --paper")
    some = channels if len(channels) < len(recordings[0].channels) else ()
    comparison = Comparison(recordings, protocol, preset_options(arguments), arguments.jobs, progress, some)
    sheets = getattr(comparison, paper)() if paper else []
    ranking = comparison.ranking(_sensors_apart(arguments)) if is_a_walk(recordings) else None
    sheets += [ranking.sheet()] if ranking else []
    for pattern in arguments.across:
        sheets.append(comparison.transfer(pattern, _PRESETS[str(paper)]))
        sheets += [comparison.classifiers_by(pattern)] if paper == "eng" else []
    return paper, sheets, ranking


def execute(arguments: Namespace) -> None:
    from rtgait.analysis.protocol import Protocol
    from rtgait.reports.page import Page

    check_written(arguments, "report", Kind.PAGE)
    protocol = Protocol.parse(protocol_of(arguments), "compare")
    paper, sheets, ranking = (_of_models if arguments.model else _of_presets)(arguments, protocol)
    if arguments.report:
        title = f"The comparisons of the {paper} paper" if not ranking else "Decoders on the same walk"
        Page(title, sorted(sheets, key=lambda sheet: "rank" not in sheet.header)).save(arguments.report)
    show({"paper": paper, **(ranking.summary() if ranking else {}), "tables": sheets}, sheets, arguments.json)
