from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import add_reading, read_all
from rtgait.cli.output import add_output, check_written, show
from rtgait.files import Kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--plot", metavar="FILE.png", help="draw the signal with its labels; also .svg or .pdf")
    add_output(parser)
    add_reading(parser, gaps="blank")  # Here a gap is a finding, not an obstacle.


def execute(arguments: Namespace) -> None:
    from rtgait.analysis.inspection import inspect, inspection_sheets

    check_written(arguments, "plot", Kind.PICTURE)
    [recording] = read_all(arguments, [arguments.file])
    result = inspect(recording)
    if arguments.plot:
        from rtgait.reports.drawing import recording_figure, save_figure

        save_figure(recording_figure(recording), arguments.plot)
    show(result, inspection_sheets(result), arguments.json)
