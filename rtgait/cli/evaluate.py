from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import (
    add_labels_from,
    add_preset,
    add_protocol,
    add_reading,
    channels_for_preset,
    preset_options,
    protocol_of,
    read_all,
    with_mvc,
)
from rtgait.cli.output import add_output, check_written, progress, show
from rtgait.errors import require
from rtgait.files import Kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    add_preset(parser)
    parser.add_argument("--model", metavar="MODEL", help="score this model on the files, in place of a preset")
    parser.add_argument("--stress", action="store_true", help="also test with hum, movement, noise and wrong gains")
    parser.add_argument("--lead-ms", type=float, metavar="N", help="time bursts this long before swing (default: 100)")
    parser.add_argument("--start-at", metavar="PHASE:PERCENT", help="or time them against this point of the stride")
    add_labels_from(parser)
    add_output(parser, report=True)
    add_protocol(parser)
    add_reading(parser)


def execute(arguments: Namespace) -> None:
    from rtgait.analysis.evaluate import evaluate
    from rtgait.decoding.model_file import load_model
    from rtgait.learning.presets import options_of

    require(bool(arguments.preset) != bool(arguments.model), "give either --preset NAME or --model MODEL")
    check_written(arguments, "report", Kind.PAGE)
    options, model = preset_options(arguments), load_model(arguments.model) if arguments.model else None
    if not model:
        options_of(arguments.preset, options)
    recordings = read_all(arguments, arguments.files, model.channels if model else channels_for_preset(arguments))
    method, options = model or arguments.preset, with_mvc(arguments, options)
    asked = {key: getattr(arguments, key) for key in ("jobs", "stress", "lead_ms", "start_at")}
    evaluation = evaluate(method, recordings, options, progress=progress, **asked, **protocol_of(arguments))
    if arguments.report:
        from rtgait.reports.evaluation import evaluation_page

        evaluation_page(evaluation).save(arguments.report)
    show(evaluation.summary(), evaluation.sheets(), arguments.json)
