"""The main job with no hardware: simulate, train, and run the closed loop, and show what feedback does."""

import subprocess
import sys
import tempfile
import threading
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from firmware_bridge.stimulator import DeliveredPulse
from rtgait.analysis.foot_lift import three_conditions
from rtgait.control.tally import Summary
from rtgait.decoding.model_file import save_model
from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.frames import FRAME_HZ
from rtgait.learning.presets import train
from rtgait.messages.frame_record import FrameRecord
from rtgait.reports import drawing
from rtgait.reports.foot_lift import foot_lift_figure
from rtgait.rig.config import Config
from rtgait.rig.examples import EMULATED_RIG
from rtgait.rig.rig import rig_for
from rtgait.service.daemon import Daemon
from rtgait.simulation.subject import CLASSES, simulate

_DRAWN_FRAMES = 6 * FRAME_HZ
_DRAWN_STRIDES = 50


class DemoResult(NamedTuple):
    summary: Summary
    accuracy_percent: float
    figure: Path


@contextmanager
def _status_line(daemon: Daemon, stream: TextIO) -> Iterator[None]:
    done, live = threading.Event(), stream.isatty()

    def tell() -> None:
        while not done.wait(0.1 if live else 2.0):
            status = daemon.status()
            line = "{seconds:5.1f} s  {state:8}  {phase!s:6}  {pulses} pulses  {missed_deadlines} late frames"
            print(
                line.format(seconds=status["frames"] / FRAME_HZ, **status),
                end="\r" if live else "\n",
                file=stream,
                flush=True,
            )

    thread = threading.Thread(target=tell, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        print(file=stream)


@contextmanager
def _monitor(socket: Path, port: int) -> Iterator[str]:
    command = [sys.executable, "-m", "rtgait", "monitor", "--socket", str(socket), "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            assert process.stdout
            line = process.stdout.readline().strip()
            require(line.startswith("http"), line.removeprefix("rtgait: "))
            yield line
        finally:
            process.terminate()


def _draw(
    records: list[FrameRecord], truth: np.ndarray, pulses: list[DeliveredPulse], started_s: float, path: Path
) -> None:
    figure, (signal, phases, currents) = drawing.grid(3, sharex=True, height_ratios=[2, 1, 2])
    clean = np.concatenate([np.where(record.blanked, np.nan, record.samples[:, 0]) for record in records])
    times = (1 + np.arange(len(records))) / FRAME_HZ
    drawing.trace(signal, np.arange(len(clean)) / 24_000, clean)
    signal.set(ylabel="sciatic ENG, V", title="Closed loop on a simulated rat; stimulus artefacts are blanked")
    drawing.strips(
        phases, times, {"true": truth[: len(records)], "decided": np.array([each.code for each in records])}, CLASSES
    )
    for output, name, shade in (1, "peroneal", 1), (2, "tibial", 0):
        points = np.array(
            [(each.time_s - started_s, each.current_ua) for each in pulses if each.output == output]
        ).reshape(-1, 2)
        currents.plot(
            *points[points[:, 0] <= times[-1]].T, marker=".", markersize=4, label=name, **drawing.line_style(shade)
        )
    currents.set(xlabel="time, s", ylabel="delivered pulse, µA", ylim=(0, None))
    drawing.legend(currents)
    drawing.save_figure(figure, path)


def demo(
    seconds: float = 10.0,
    folder: PathLike = "rtgait-demo",
    monitor_port: int | None = None,
    status: TextIO | None = None,
) -> DemoResult:
    """Leaves two figures, the model and a configuration for `rtgait run` in `folder`."""
    require(0 < seconds <= 86_400, f"--seconds must be above 0 and at most 86400, not {seconds:g}")
    folder, values = Path(folder), tomllib.loads(EMULATED_RIG)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "rig.toml").exists():  # It may have been edited.
            (folder / "rig.toml").write_text(EMULATED_RIG)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another with -o") from None
    if status:
        print("Simulating a 40 s walk and training on it. The first time, the decoder is compiled too.", file=status)
    model = train("eng", [simulate(40, seed=1, pause_every=12)])
    save_model(model, folder / values["model"])
    records: list[FrameRecord] = []
    codes: list[int] = []
    truth: list[int] = []

    def keep(record: FrameRecord) -> None:
        codes.append(record.code)
        if len(records) < _DRAWN_FRAMES:
            records.append(record)

    with ExitStack() as stack:
        socket = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "control.sock"
        values["daemon"] = {} if monitor_port is None else {"socket": str(socket)}
        rig = stack.enter_context(rig_for(Config.of(values, "the demo", folder), model=model))
        subject, stimulator = rig.wiring.subject, rig.wiring.stimulator_emulator
        assert subject and stimulator
        subject.on_labels = lambda labels: truth.append(int(labels[-1]))
        daemon = Daemon(rig, keep)
        if monitor_port is not None:
            print(
                f"Open {stack.enter_context(_monitor(socket, monitor_port))}; Ctrl-C ends the demo.",
                file=status,
                flush=True,
            )
        if status:
            stack.enter_context(_status_line(daemon, status))
        summary = daemon.run(arm=True, seconds=seconds)
    require(records, "the demo was stopped before its first frame; let it run")
    _draw(records, np.array(truth), stimulator.pulses, subject.started_s, folder / "loop.png")
    accuracy_percent = 100 * float(np.mean(np.equal(codes, truth[: len(codes)])))
    if len(codes) < int(seconds * FRAME_HZ):  # Whoever ended it early does not want to wait for more.
        return DemoResult(summary, accuracy_percent, folder / "loop.png")
    if status:
        print("Simulating drop foot with no stimulation, with a fixed level and with feedback.", file=status)
    drawing.save_figure(foot_lift_figure(three_conditions(0, _DRAWN_STRIDES)), folder / "demo.png")
    return DemoResult(summary, accuracy_percent, folder / "demo.png")
