import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rtgait.cli.flags import add_reading, add_weight, given
from rtgait.errors import require
from rtgait.recordings.options import ReadOptions

if TYPE_CHECKING:
    from rtgait.recordings.recording import Recording


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("files", nargs="+", metavar="FILE", help="one recording, or the files of one session")
    parser.add_argument("--progress", action="store_true", help="add a column: 0 to 1 through the decided phase")
    add_weight(parser)
    add_reading(parser)


def pieces_of(arguments: Namespace, channels: Sequence[str]) -> Iterable["Recording"]:
    """A session comes a piece at a time, so that its length does not matter."""
    from rtgait.sessions.as_recordings import read_in_pieces
    from rtgait.sessions.parts import one_for_each_session

    files = one_for_each_session(arguments.files)
    require(len(files) == 1, f"{len(files)} recordings were named; name one at a time")
    return read_in_pieces(files[0], ReadOptions.combine(arguments.study, given(arguments, ReadOptions)), channels)


def execute(arguments: Namespace) -> None:
    from rtgait.decoding.body_weight import for_weight
    from rtgait.decoding.model import predict_pieces
    from rtgait.decoding.model_file import load_model

    model = for_weight(load_model(arguments.model), arguments.body_weight_n)
    if arguments.progress:
        model.require_stride("--progress")
    for index, prediction in enumerate(predict_pieces(model, pieces_of(arguments, model.channels))):
        prediction.write(sys.stdout, progress=arguments.progress, header=not index)
