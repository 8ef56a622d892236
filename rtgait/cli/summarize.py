from argparse import ArgumentParser, Namespace

from rtgait.cli.output import add_output, check_written, show
from rtgait.files import Kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="every session in it is read, at any depth")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a row for each subject, visit and block, as .csv or .mat"
    )
    parser.add_argument("--switch", metavar="CHANNEL", help="cut strides by this foot switch, not by the decisions")
    add_output(parser, report=True)


def execute(arguments: Namespace) -> int:
    from rtgait.analysis.study import Study
    from rtgait.sessions.exports.columns import of_records
    from rtgait.sessions.exports.export import TABLES, kind_of_export, require_ending, write_columns

    if output := arguments.output:
        require_ending(output, "a table", TABLES)
        check_written(arguments, "output", kind_of_export(output))
    check_written(arguments, "report", Kind.PAGE)
    study = Study(arguments.folder, arguments.switch)
    if output:
        write_columns(output, "study", of_records(study.table()))
    if arguments.report:
        from rtgait.reports.study import study_page

        study_page(study).save(arguments.report)
    show(study.summary(), [*([] if output else [study.rows_sheet()]), *study.sheets()], arguments.json)
    study.sessions.warn()
    return 1 if study.sessions.has_failure else 0
