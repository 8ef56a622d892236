import sys
from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import add_reading, add_weight, read_all


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("file", metavar="FILE")
    add_weight(parser)
    add_reading(parser)


def execute(arguments: Namespace) -> None:
    from rtgait.decoding.body_weight import for_weight
    from rtgait.decoding.model import predict
    from rtgait.decoding.model_file import load_model

    model = for_weight(load_model(arguments.model), arguments.body_weight_n)
    [recording] = read_all(arguments, [arguments.file], model.channels, labelled=False)
    predict(model, recording).write(sys.stdout)
