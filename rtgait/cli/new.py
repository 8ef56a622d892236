import shlex
from argparse import ArgumentParser, Namespace

from rtgait.cli.output import status


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("template", metavar="TEMPLATE", help="drop-foot or rat-cuff")
    parser.add_argument("folder", metavar="FOLDER", help="a new or empty folder")


def execute(arguments: Namespace) -> None:
    from rtgait.console.new_folder import new_folder

    with status("making the folder") as on_step:
        new_folder(arguments.template, arguments.folder, on_step)
    print(f"{arguments.folder} runs on emulators, and its rig.toml says how to name real devices. Next:")
    print(f"rtgait console {shlex.quote(arguments.folder)}")
