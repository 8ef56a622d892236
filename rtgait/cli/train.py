from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import (
    add_labels_from,
    add_preset,
    add_reading,
    channels_for_preset,
    preset_options,
    read_all,
    with_mvc,
)
from rtgait.cli.output import add_output, check_written, show, status
from rtgait.errors import require
from rtgait.files import Kind
from rtgait.learning import presets
from rtgait.sheet import pairs


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("-o", "--output", required=True, metavar="MODEL")
    add_preset(parser)
    parser.add_argument(
        "--adapt", metavar="MODEL", help="recalibrate this eng, emg-gait or emg-motion model on the files"
    )
    add_labels_from(parser)
    add_output(parser)
    add_reading(parser)


def execute(arguments: Namespace) -> None:
    from rtgait.decoding.model_file import load_model, save_model

    require(
        arguments.preset or arguments.adapt, "--preset is missing; choose eng, emg-gait, switch, imu-gait or another"
    )
    check_written(arguments, "output", Kind.MODEL)
    options = preset_options(arguments)
    with status("reading") as on_step:
        if arguments.adapt:
            old = load_model(arguments.adapt)
            model = presets.adapt(old, read_all(arguments, arguments.files, old.channels), options, on_step=on_step)
        else:
            presets.options_of(arguments.preset, options)
            by_rule = arguments.preset in presets.BY_RULE
            require(not (by_rule and arguments.labels_from), f"{arguments.preset} needs no labels; drop --labels-from")
            recordings = read_all(arguments, arguments.files, channels_for_preset(arguments), labelled=not by_rule)
            model = presets.train(arguments.preset, recordings, with_mvc(arguments, options), on_step=on_step)
    save_model(model, arguments.output)
    result = {"model": arguments.output, "preset": model.preset, "rate_hz": model.timing.rate_hz}
    result |= {"channels": model.channels, "classes": model.classes}
    result |= {"labels_from": arguments.labels_from} if arguments.labels_from else {}
    result |= {key: value for key, value in model.notes.items() if not key.startswith("_")}
    show(result, [pairs("Trained", result)], arguments.json)
