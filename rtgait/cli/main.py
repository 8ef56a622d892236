"""Choosing the command, and turning errors into one line and an exit status."""

import argparse
import atexit
import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError

# Each is a module of this package with `configure(parser)` and `execute(arguments)`.
COMMANDS = {
    "demo": "run the closed loop on a simulated rat, and draw what feedback does to a simulated drop foot",
    "new": "make a folder with a rig that runs on emulators, from a template",
    "console": "run a whole visit from the browser",
    "simulate": "write a labelled, simulated walk",
    "inspect": "show what a recording holds and what is wrong with its signal",
    "train": "fit a preset to recordings",
    "predict": "print a model's decisions on a recording, as CSV",
    "check": "tell whether an unlabelled signal fits a model, and if not, why",
    "evaluate": "score a preset or a model on data it has not seen",
    "compare": "rank the decoders that suit your recordings, and repeat a paper's tables",
    "analyze": "analyse gait from insoles, muscle strategy from EMG, or raters' agreement",
    "doctor": "check the machine and a rig, without stimulating",
    "run": "run the closed loop",
    "ctl": "control a running daemon",
    "monitor": "serve a live page of a running daemon",
    "off": "set the stimulator's outputs to zero",
    "replay": "decode a session again, with its own model or another",
    "blocks": "compare the strides of a session's blocks, such as closed loop and sham",
    "summarize": "give a study's table and its effects, from a folder of sessions",
    "export": "write a session as CSV, MAT, EDF or NWB, or a table of strides",
    "bench": "measure the loop, the decoders, the daemon or training",
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"rtgait {version('rtgait')}")
        parser.exit()


def _parse(words: list[str]) -> argparse.Namespace:
    parser = Parser("rtgait", description="Gait phase decoding for closed-loop stimulation. Not a medical device.")
    parser.add_argument(
        "--version", action=_Version, nargs=0, default=argparse.SUPPRESS, help="show the version and exit"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        if words[:1] == [name]:
            module = importlib.import_module(f"rtgait.cli.{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser.parse_args(words or ["--help"])


def _complain(message: object, status: int) -> int:
    print("rtgait:", "".join(each if each.isprintable() else " " for each in str(message)), file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Exits 0 when done, 1 on a fault or a device's failure, and 2 on bad input."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin, beside a loop that must not wait.
    if argv is None:  # Importing makes many lasting objects. Collecting among them, then or at exit, only costs time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the locale lacks must not lose a result.
    handler, log = logging.StreamHandler(sys.stderr), logging.getLogger("rtgait")
    handler.setFormatter(logging.Formatter("rtgait: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # Progress is for a terminal, and for the log of a rig that starts. A script's other commands stay quiet.
    watched = argv is None and (os.isatty(2) or sys.argv[1:2] in (["run"], ["demo"]))
    logging.getLogger("rtgait.compiling").disabled = not watched
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        status = arguments.execute(arguments) or 0
        sys.stdout.flush()
        return status
    except InputError as error:
        return _complain(error, 2)
    except DeviceError as error:
        return _complain(f"{error.fault}: {error}", 2 if error.fault.endswith("_unavailable") else 1)
    except MemoryError:
        return _complain("there is not enough memory; use less at once, with --channels, --start or --stop", 2)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As with `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        log.removeHandler(handler)
