from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import add_reading
from rtgait.cli.output import add_output, show
from rtgait.cli.predict import pieces_of
from rtgait.errors import require
from rtgait.sheet import Sheet


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("files", nargs="+", metavar="FILE", help="a few seconds of walking; it needs no labels")
    add_output(parser)
    add_reading(parser)


def execute(arguments: Namespace) -> int:
    from rtgait.decoding.fit.check import Fit, check
    from rtgait.decoding.model_file import load_model

    model = load_model(arguments.model)
    require(
        model.signature,
        f"{arguments.model}: does not store what its signal looks like, so the fit is not checked; "
        "only eng and emg-gait models of format 2 do, so judge this one with `rtgait evaluate` or train it again",
    )
    (state, causes, order_checked), seconds = check(model, pieces_of(arguments, model.channels))
    require(state != Fit.CHECKING, f"{arguments.files[0]}: has too little signal to judge; record 5 s of walking")
    fits = state == Fit.FITS
    rows = [("signal fits the model", fits), ("judged after, s", seconds)]
    note = ""
    if len(model.channels) > 1:
        rows.append(("order of the leads checked", order_checked))
        note = "" if order_checked or not fits else "To check the order takes 3 s of walking, on at most 16 channels. "
    if fits:
        note += (
            "Left and right were not checked: the other leg's signal fits as well. A rig's backup decoder finds that."
        )
    sheets = [Sheet("Fit check", (), rows, note)]
    sheets += [Sheet("Likely causes", ("channel", "cause", "what to do"), causes)] if causes else []
    result = {"fits": fits, "seconds": seconds, "order_checked": order_checked, "causes": causes}
    show(result, sheets, arguments.json)
    return 0 if fits else 1
