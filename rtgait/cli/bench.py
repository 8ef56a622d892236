import logging
import os
from argparse import ArgumentParser, Namespace
from typing import Any

from rtgait.cli.output import add_output, check_written, show
from rtgait.errors import listing, require
from rtgait.files import Kind
from rtgait.frames import BLANK_MS, FRAME_HZ
from rtgait.sheet import Sheet, pairs


def configure(parser: ArgumentParser) -> None:
    benches = parser.add_subparsers(dest="bench", required=True, metavar="BENCH")
    loop = benches.add_parser("loop", help="the pulses' place, delay, size and balance")
    loop.add_argument("--trigger", choices=["software", "daq"], help="default: software, or as the configuration says")
    loop.add_argument("--real-time", action="store_true", help="run the emulators on the machine's clock")
    loop.add_argument("--config", metavar="CONFIG", help="a real rig, which WILL STIMULATE; it needs --dummy-load")
    loop.add_argument(
        "--dummy-load", type=float, metavar="OHMS", help="confirms that the rig drives this resistor alone"
    )
    loop.add_argument("--test", nargs="+", metavar="FILE", help="real recordings to play as the subject; needs --train")
    loop.add_argument("--train", nargs="+", metavar="FILE", help="other labelled recordings, to train the model on")
    loop.add_argument("--study", metavar="FILE.toml", help="how to read those recordings")
    loop.add_argument("--response-ms", type=float, metavar="N", help="the long response (default: twice the blank)")
    loop.add_argument(
        "--blank-ms", type=float, default=BLANK_MS, metavar="N", help=f"with --train (default: {BLANK_MS})"
    )
    loop.add_argument("--pulse-hz", type=int, default=FRAME_HZ, metavar="N", help=f"with --train (default: {FRAME_HZ})")
    decode = benches.add_parser("decode", help="each preset's time from raw frame to decision, beside a plain version")
    decode.add_argument("--libemg", metavar="PYTHON", help="the python of an environment that has LibEMG")
    decode.add_argument(
        "--channels", action="store_true", help="also time ENG on 1 to 32 channels, and on 128 at 30 kHz"
    )
    daemon = benches.add_parser("daemon", help="latency, CPU and memory of the whole daemon")
    daemon.add_argument(
        "--source",
        choices=["file", "bitalino", "rig"],
        default="file",
        help="24 kHz ENG; emulated EMG; or a rig of 2 ENG channels, 8 EMG channels, 2 IMUs and 4 decoders",
    )
    daemon.add_argument(
        "--stimulator", choices=["pulsepal", "rehamove3", "p24", "stimjim"], default="pulsepal", help="emulated"
    )
    daemon.add_argument("--load", action="store_true", help="keep every core busy meanwhile")
    intervals = benches.add_parser("intervals", help="how even trains of 35, 40 and 100 Hz are, beside an empty timer")
    training = benches.add_parser("train", help="training on the paper's scale, and the search for a mixture's order")
    training.add_argument("--sessions", type=int, default=30, metavar="N", help="default: 30")
    for each, seconds in (loop, 30), (decode, 1), (daemon, 30), (intervals, 10), (training, 50):
        each.add_argument(
            "--seconds", type=float, default=seconds, metavar="N", help=f"of each run (default: {seconds})"
        )
        add_output(each, report=True)


def _loop(arguments: Namespace) -> dict[str, Any]:
    from rtgait.bench import dummy_load, loop
    from rtgait.rig.config import load_config

    if not arguments.config:
        return loop.on_emulators(arguments.trigger or "software", arguments.seconds, real_time=arguments.real_time)
    require(
        arguments.dummy_load,
        "this bench stimulates; disconnect any subject, wire a resistor and pass --dummy-load OHMS",
    )
    return dummy_load.on_rig(load_config(arguments.config), arguments.trigger, arguments.seconds, arguments.dummy_load)


def _loop_on_recordings(arguments: Namespace) -> tuple[dict[str, Any], list[Sheet]]:
    from rtgait.bench import real_subject
    from rtgait.recordings.options import ReadOptions
    from rtgait.sessions.reading import read_recording

    require(arguments.train and arguments.test, "--train and --test go together; give both")
    require(not arguments.config, "--test plays recordings behind the emulators; drop --config")
    shared = {os.path.realpath(path) for path in arguments.train} & {os.path.realpath(path) for path in arguments.test}
    require(not shared, f"{listing(shared)} is in both --train and --test; keep it in one")
    options = ReadOptions.combine(arguments.study, {})
    training, tests = ([read_recording(path, options) for path in paths] for paths in (arguments.train, arguments.test))
    settings = {"blank_ms": arguments.blank_ms, "pulse_hz": arguments.pulse_hz}
    response_ms = arguments.response_ms or 2 * arguments.blank_ms
    result = real_subject.measure(training, tests, arguments.seconds, response_ms, settings)
    return result, real_subject.sheets(result)


def execute(arguments: Namespace) -> int:
    logging.getLogger("rtgait.service.journal").setLevel(logging.WARNING)  # A bench arms many times.
    check_written(arguments, "report", Kind.PAGE)
    sheets: list[Sheet] = []
    if arguments.bench == "loop" and (arguments.train or arguments.test):
        result, sheets = _loop_on_recordings(arguments)
    elif arguments.bench == "loop":
        result = _loop(arguments)
    elif arguments.bench == "daemon":
        from rtgait.bench import daemon

        result = daemon.measure(arguments.seconds, arguments.source, arguments.stimulator, load=arguments.load)
    elif arguments.bench == "intervals":
        from rtgait.bench import intervals

        result = intervals.measure(arguments.seconds)
        sheets = intervals.sheets(result)
    elif arguments.bench == "decode":
        from rtgait.bench import decode

        result = decode.measure(arguments.seconds, arguments.libemg, channels=arguments.channels)
        sheets = decode.sheets(result)
    else:
        from rtgait.bench import training

        result = training.measure(arguments.sessions, arguments.seconds)
    sheets = sheets or [pairs("Measured", result)]
    if arguments.report:
        from rtgait.reports.page import Page

        Page(f"Bench: {arguments.bench}", sheets).save(arguments.report)
    show(result, sheets, arguments.json)
    return 1 if result.get("fault") or result.get("pulses_in_windows") or result.get("pulses") == 0 else 0
