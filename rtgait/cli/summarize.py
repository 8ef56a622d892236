from argparse import ArgumentParser, Namespace

from rtgait.cli.output import add_output, check_written, show
from rtgait.errors import require
from rtgait.files import Kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="every session in it is read, at any depth")
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="write a row for each subject, visit and block")
    parser.add_argument("--switch", metavar="CHANNEL", help="cut strides by this foot switch, not by the decisions")
    add_output(parser, report=True)


def execute(arguments: Namespace) -> int:
    from rtgait.analysis.study import Study
    from rtgait.sessions.exports.tables import write_records

    output = arguments.output
    require(
        not output or output.lower().endswith((".csv", ".csv.gz")), f"{output}: -o writes CSV; end the name in .csv"
    )
    check_written(arguments, "output", Kind.TABLE)
    check_written(arguments, "report", Kind.PAGE)
    study = Study(arguments.folder, arguments.switch)
    if output:
        write_records(output, study.table())
    if arguments.report:
        from rtgait.reports.study import study_page

        study_page(study).save(arguments.report)
    show(study.summary(), [*([] if output else [study.rows_sheet()]), *study.sheets()], arguments.json)
    study.sessions.warn()
    return 1 if study.sessions.has_failure else 0
