from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", metavar="CONFIG", help="the daemon's configuration, which names its socket"
    )
    parser.add_argument("--socket", metavar="PATH", help="the socket itself")
    parser.add_argument("--port", type=int, default=8760, metavar="N", help="on 127.0.0.1 (default: 8760; 0 for any)")


def execute(arguments: Namespace) -> None:
    import asyncio

    from rtgait.console.monitor import serve_monitor
    from rtgait.messages.client import find_socket

    socket = Path(arguments.socket) if arguments.socket else find_socket(arguments.config)
    asyncio.run(serve_monitor(socket, arguments.port, lambda url: print(url, flush=True)))
