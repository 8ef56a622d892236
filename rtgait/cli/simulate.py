import os
from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import add_settings, given
from rtgait.cli.output import check_written
from rtgait.errors import require
from rtgait.files import Kind
from rtgait.simulation.settings import Simulation


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a CSV file")
    parser.add_argument("--seconds", type=float, default=30.0, metavar="N", help="default: 30")
    parser.add_argument("--angle", metavar="FILE", help="also write the ankle angle, at 60 Hz")
    add_settings(parser, Simulation)


def execute(arguments: Namespace) -> None:
    from rtgait.recordings.writing import write_csv
    from rtgait.simulation.anatomy import individual
    from rtgait.simulation.subject import simulate_with_angle

    check_written(arguments, "output", Kind.TABLE)
    check_written(arguments, "angle", Kind.TABLE)
    same = arguments.angle and os.path.realpath(arguments.angle) == os.path.realpath(arguments.output)
    require(not same, f"{arguments.angle}: is also the walk's file, which would be lost; choose another name")
    settings = Simulation.parse(given(arguments, Simulation), "simulate")
    walk, angle = simulate_with_angle(settings, arguments.seconds)
    write_csv(walk, arguments.output)
    if arguments.angle:
        write_csv(angle, arguments.angle)
    print(f"{arguments.output}: {walk.seconds:g} s of {walk.name} at {walk.rate_hz:g} Hz")
    if settings.limb:
        nerve = individual(settings.limb, settings.subject).dorsiflexors.recruitment
        print(
            f"At {nerve.width_us:g} us, its dorsiflexors' threshold is {nerve.threshold_ua:.0f} uA "
            f"and they saturate at {nerve.saturation_ua:.0f} uA."
        )
