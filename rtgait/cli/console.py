import threading
import webbrowser
from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="it holds rig.toml; `rtgait new` makes one")
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")


def execute(arguments: Namespace) -> None:
    import asyncio

    from rtgait.console.server import serve_console

    def announce(url: str, shortcut: Path) -> None:
        print(url, flush=True)
        if not arguments.no_browser:  # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(shortcut.as_uri(),), daemon=True).start()

    asyncio.run(serve_console(arguments.folder, announce))
