"""Flags that several commands share."""

import typing
from argparse import ArgumentParser, Namespace, _ActionsContainer
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rtgait.errors import require
from rtgait.learning.presets import BY_RULE, FOR_ELECTRODES, PRESETS
from rtgait.recordings.options import ReadOptions
from rtgait.settings import Settings

if TYPE_CHECKING:
    from rtgait.recordings.recording import Recording


def add_settings(parser: _ActionsContainer, settings: type[Settings], **defaults: str) -> None:
    """A flag for each field. A list takes commas, or the flag again. `defaults` are this command's own."""
    for name, field in settings.model_fields.items():
        many = typing.get_origin(field.annotation) is list
        kinds = [field.annotation, *typing.get_args(field.annotation)]
        choices = next((typing.get_args(each) for each in kinds if typing.get_origin(each) is typing.Literal), None)
        default = ",".join(field.default) if many else defaults.get(name, field.default)
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            action="append" if many else "store",
            choices=choices,
            default=defaults.get(name),
            metavar=None if choices else "A,B" if many else "TEXT" if str in kinds else "N",
            help=f"{field.description}{'' if default in (None, '') else f' (default: {default})'}",
        )


def given(arguments: Namespace, settings: type[Settings]) -> dict[str, Any]:
    values = {name: getattr(arguments, name) for name in settings.model_fields if getattr(arguments, name) is not None}
    return {
        name: [part.strip() for each in value for part in each.split(",")] if isinstance(value, list) else value
        for name, value in values.items()
    }


def add_reading(parser: ArgumentParser, **defaults: str) -> None:
    group = parser.add_argument_group("reading and labelling (a plain CSV needs none of these)")
    group.add_argument("--study", metavar="FILE", help="a TOML file that holds any of these choices")
    add_settings(group, ReadOptions, **defaults)


def add_labels_from(parser: ArgumentParser) -> None:
    parser.add_argument("--labels-from", metavar="MODEL", help="label the files by this model's decisions")


def reading_of(arguments: Namespace) -> ReadOptions:
    return ReadOptions.combine(arguments.study, given(arguments, ReadOptions))


def channels_for_preset(arguments: Namespace) -> list[str]:
    """Those of the preset's sensors, if the file would be read without them because it holds faster channels."""
    if arguments.preset not in BY_RULE or {"gyro", "accel"} & set(preset_options(arguments)):
        return []
    from rtgait.learning.sensors.in_files import sensors_at_own_rate

    sensors = sensors_at_own_rate(arguments.files[0], reading_of(arguments)).get(arguments.preset, [])
    return [name for names in sensors for name in names]


def read_all(
    arguments: Namespace, paths: Sequence[str], channels: Sequence[str] = (), *, labelled: bool = True
) -> list["Recording"]:
    from rtgait.sessions.as_recordings import read_several

    options = reading_of(arguments)
    if not (labelled and getattr(arguments, "labels_from", None)):
        return read_several(paths, options, channels, labelled=labelled)
    from rtgait.decoding.model_file import load_model
    from rtgait.learning.labelling import read_labelled

    electrodes = getattr(arguments, "preset", None) in FOR_ELECTRODES
    return read_labelled(load_model(arguments.labels_from), paths, options, channels, electrodes=electrodes)


def add_preset(parser: ArgumentParser) -> None:
    parser.add_argument("--preset", metavar="NAME", help=", ".join(PRESETS))
    parser.add_argument("--mvc", action="append", metavar="FILE", help="for lns: a recording of maximal contractions")
    add_options(parser)


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="an option of the preset")
    parser.add_argument("--blank-ms", metavar="N", help="the blank after each pulse (default: 4.16 for gait presets)")
    parser.add_argument("--pulse-hz", metavar="N", help="pulses a second: 60, 30 or 20 (default: 60)")


def preset_options(arguments: Namespace) -> dict[str, Any]:
    require(all("=" in each for each in arguments.set), "--set needs KEY=VALUE, such as --set dimensions=5")
    options = dict(each.split("=", 1) for each in arguments.set)
    return options | {key: value for key in ("blank_ms", "pulse_hz") if (value := getattr(arguments, key)) is not None}


def add_protocol(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what is held out (default: each file in turn, or a single file's second half)")
    group.add_argument("--group", metavar="REGEX", help="hold out each group in turn; this finds it in a file's path")
    group.add_argument("--test", metavar="REGEX", help="hold out the files whose path has this")
    group.add_argument("--split", type=float, metavar="SHARE", help="train on this first share of each file")
    group.add_argument("--strides", metavar="TRAIN,TEST", help="train on each file's first strides, test on the next")
    group.add_argument("--within", metavar="REGEX", help="do all this apart for each subject that this finds")
    group.add_argument(
        "--trim", type=float, default=0.0, metavar="SECONDS", help="ignore this much at each file's ends"
    )
    group.add_argument("--skip-transitions", action="store_true", help="do not score windows that hold two labels")
    group.add_argument("--normalise-strides", action="store_true", help="100 samples to a stride, which is not causal")
    group.add_argument("--jobs", type=int, default=-1, metavar="N", help="folds at once (default: one for each core)")


def protocol_of(arguments: Namespace) -> dict[str, Any]:
    keys = "group", "test", "split", "within", "trim", "skip_transitions", "normalise_strides"
    values = {key: getattr(arguments, key) for key in keys}
    return values | {"strides": arguments.strides.split(",") if arguments.strides else None}


def with_mvc(arguments: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    if not arguments.mvc:
        return options
    from rtgait.learning.corpus import Corpus
    from rtgait.learning.published import lns

    require(arguments.preset == "lns", "only the preset lns normalises by MVC; drop --mvc")
    corpus = Corpus.of(read_all(arguments, arguments.mvc, labelled=False))
    return options | {"mvc": lns.largest_envelopes(corpus, lns.Options.parse(options, "options of lns"))}


def add_weight(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--body-weight-n", type=float, metavar="N", help="for an insole model trained with body weights"
    )
