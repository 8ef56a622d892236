from argparse import ArgumentParser, Namespace

from rtgait.cli.flags import add_options, add_reading, add_weight, preset_options, read_all
from rtgait.cli.output import add_output, check_written, show
from rtgait.errors import require
from rtgait.files import Kind


def configure(parser: ArgumentParser) -> None:
    analyses = parser.add_subparsers(dest="analysis", required=True, metavar="ANALYSIS")
    gait = analyses.add_parser("gait", help="phases and abnormal transitions in insole recordings, side by side")
    gait.add_argument("model", metavar="MODEL", help="a grf-hmm model of normal walks")
    add_weight(gait)
    strategy = analyses.add_parser("strategy", help="each motion as a blend of latent muscle states")
    strategy.add_argument("--model", metavar="MODEL", help="an lns model; without it, one is fitted to the files")
    strategy.add_argument("--subject", metavar="REGEX", help="finds the subject, or the effort, in each file's path")
    add_options(strategy)
    raters = analyses.add_parser("raters", help="the fit between the label columns that --raters names")
    for each in (gait, strategy, raters):
        each.add_argument("files", nargs=1 if each is raters else "+", metavar="FILE")
        add_output(each, report=True)
        add_reading(each)


def _gait(arguments: Namespace) -> None:
    from rtgait.analysis.gait_analysis import analyse_walk, walk_sheets
    from rtgait.decoding.body_weight import for_weight
    from rtgait.decoding.model_file import load_model
    from rtgait.reports.analyses import gait_page

    model = for_weight(load_model(arguments.model), arguments.body_weight_n)
    walks = [analyse_walk(model, each) for each in read_all(arguments, arguments.files, model.channels, labelled=False)]
    if arguments.report:
        gait_page(model, walks).save(arguments.report)
    show(
        {"phases": model.classes, "recordings": [walk.summary() for walk in walks]}, walk_sheets(walks), arguments.json
    )


def _strategy(arguments: Namespace) -> None:
    from rtgait.analysis.protocol import grouped
    from rtgait.analysis.strategy import analyse_strategy
    from rtgait.decoding.model_file import load_model
    from rtgait.learning.presets import train
    from rtgait.reports.analyses import strategy_page

    model = load_model(arguments.model) if arguments.model else None
    recordings = read_all(arguments, arguments.files, model.channels if model else ())
    subjects = grouped(recordings, arguments.subject, "--subject") if arguments.subject else {"all": recordings}
    strategy = analyse_strategy(model or train("lns", recordings, preset_options(arguments)), subjects)
    if arguments.report:
        strategy_page(strategy).save(arguments.report)
    show(strategy.summary(), strategy.sheets(), arguments.json)


def _raters(arguments: Namespace) -> None:
    from rtgait.analysis.raters import rater_fits
    from rtgait.reports.page import Page

    require(arguments.raters, "--raters is missing; name the raters' columns, as in --raters A,B,C")
    arguments.channels, arguments.raters = arguments.raters, None
    sheet = rater_fits(read_all(arguments, arguments.files, labelled=False)[0])
    if arguments.report:
        Page("Raters", [sheet]).save(arguments.report)
    show(sheet, [sheet], arguments.json)


def execute(arguments: Namespace) -> None:
    check_written(arguments, "report", Kind.PAGE)
    {"gait": _gait, "strategy": _strategy, "raters": _raters}[arguments.analysis](arguments)
