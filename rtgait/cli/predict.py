import sys
from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import add_reading, read_all


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("file", metavar="FILE")
    add_reading(parser)


def execute(arguments: Namespace) -> None:
    from rtgait.learning.model import predict
    from rtgait.learning.model_file import load_model

    model = load_model(arguments.model)
    [recording] = read_all(arguments, [arguments.file], model.channels, labelled=False)
    predict(model, recording).write(sys.stdout)
