"""Measure the memory and time that commands take on a long session. docs/sessions.md has the results.

    python scripts/long_sessions.py SESSION MODEL --minutes 30 300

SESSION is a short one, such as `rtgait demo` leaves. Its whole seconds are repeated, with a marker channel added,
so the replay is not identical. Everything is written to a temporary folder and deleted.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import numpy as np

from rtgait.frames import FRAME_HZ
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.pulses import Fate, PulseRecord
from rtgait.service.recorder.session_file import SessionFile
from rtgait.sessions.header import SessionHeader
from rtgait.sessions.piece import seconds_at
from rtgait.sessions.reader import Session, read_session

_FRAMES_IN_A_WRITE = 6
_BLOCK_FRAMES = 60 * FRAME_HZ
_BLOCKS = (("on", "closed-loop"), ("off", "sham"))
COMMANDS = {
    "report": "replay {session} --report {folder}/out.html",
    "strides": "export {session} --strides -o {folder}/out.csv",
    "predict": "predict {model} {session}",
    "frames": "export {session} --frames -o {folder}/out.csv",
    "edf": "export {session} -o {folder}/out.edf",
    "mat": "export {session} -o {folder}/out.mat",
    "nwb": "export {session} -o {folder}/out.nwb",
    "replay": "replay {session}",
    "csv": "export {session} -o {folder}/out.csv",
}


def _pulses(short: Session, frame: int) -> tuple[PulseRecord, ...]:
    ended_s = seconds_at(short.about, frame + 1)
    rows = short.pulses[short.pulses["frame"] == frame].tolist()
    return tuple(
        PulseRecord(channel, time_s - ended_s, asked_ua, asked_us, allowed_ua, allowed_us, in_burst, Fate(fate))
        for _, channel, time_s, asked_ua, asked_us, allowed_ua, allowed_us, in_burst, fate in rows
    )


def _records(short: Session) -> list[FrameRecord]:
    samples, edges = np.column_stack([short.recording.samples, 5 * short.blanked]).astype(np.float32), short.edges
    return [
        FrameRecord(
            row,
            samples[edges[row] : edges[row + 1]],
            short.blanked[edges[row] : edges[row + 1]],
            None,
            int(short.codes[row]),
            tuple(short.outputs[row].tolist()),
            tuple(short.offered_ua[row].tolist()),
            tuple(short.sent_ua[row].tolist()),
            *short.timing[row].tolist(),
        )._replace(pulses=_pulses(short, row))
        for row in range(len(short.frames) // FRAME_HZ * FRAME_HZ)
    ]


def lengthened(short: Session, minutes: float, folder: Path) -> Path:
    """Write the long session, in blocks of a minute, and return its first file."""
    records, frames = _records(short), round(60 * FRAME_HZ * minutes)
    about = short.about | {"first_frame": 0, "channels": [*short.about["channels"], "monitor"], "marker": "monitor"}
    about["units"] = [""] * (len(short.about["channels"]) + 1)
    blocks = [{"name": name, "kind": kind, "seconds": 60} for name, kind in _BLOCKS]
    about["configuration"] = short.about["configuration"] | {"block": blocks}
    file = SessionFile(folder, cast(SessionHeader, about))
    first = file.path
    file.event({"command": "arm", "frame": 0})
    for start in range(0, frames, _FRAMES_IN_A_WRITE):
        block = start // _BLOCK_FRAMES % len(_BLOCKS)
        if start % _BLOCK_FRAMES == 0:
            file.event(
                {
                    "command": "block",
                    "index": block,
                    "name": _BLOCKS[block][0],
                    "kind": _BLOCKS[block][1],
                    "frame": start,
                }
            )
        numbers = range(start, start + _FRAMES_IN_A_WRITE)
        file.frames([records[n % len(records)]._replace(number=n, clock_s=n / FRAME_HZ, block=block) for n in numbers])
    file.close(frames)
    return first


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("session")
    parser.add_argument("model")
    parser.add_argument("--minutes", type=float, nargs="+", default=[30, 300])
    parser.add_argument("--commands", nargs="+", choices=list(COMMANDS), default=list(COMMANDS))
    arguments = parser.parse_args()
    for minutes in arguments.minutes:
        with TemporaryDirectory() as folder:
            session = lengthened(read_session(arguments.session), minutes, Path(folder))
            sizes = [each.stat().st_size for each in Path(folder).iterdir()]
            print(f"{minutes:g} minutes: {sum(sizes) / 1e9:.2f} GB in {len(sizes)} files", flush=True)
            for name in arguments.commands:
                words = [
                    each.format(session=session, model=arguments.model, folder=folder)
                    for each in COMMANDS[name].split()
                ]
                child = subprocess.Popen([sys.executable, "-m", "rtgait", *words], stdout=subprocess.DEVNULL)
                _, status, used = os.wait4(child.pid, 0)
                child.returncode = os.waitstatus_to_exitcode(status)
                written = sum(each.stat().st_size for each in Path(folder).glob("out.*"))
                print(
                    f"  {name}: {used.ru_maxrss * 1024 / 1e6:.0f} MB, {used.ru_utime + used.ru_stime:.0f} s of CPU, "
                    f"{written / 1e6:.0f} MB written, exit status {child.returncode}",
                    flush=True,
                )
                for each in Path(folder).glob("out.*"):
                    each.unlink()


if __name__ == "__main__":
    main()
