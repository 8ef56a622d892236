"""Sessions whose every value a test knows, written by the real recorder."""

import gzip
import math
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rtgait.frames import frame_start
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.pulses import Fate, PulseRecord
from rtgait.service.recorder.session_file import SessionFile
from rtgait.sessions.scan import read_header
from tests.support import ROOT

SUBJECT = {
    "subject": "R12",
    "species": "Rattus norvegicus",
    "sex": "F",
    "age": "P90D",
    "subject_description": "A simulated rat.",
    "description": "Closed loop against sham.",
    "experimenter": ["Family, Given"],
    "institution": "A university",
    "keywords": ["gait"],
}
CONDITIONS = [("stimulated", "closed-loop"), ("control", "sham")]
BLOCK_FRAMES, STANCE_FRAMES, SWING_FRAMES = 300, 18, 12
BURST_UA, THRESHOLD_UA = 200.0, 40.0


def unpacked(name, folder):
    """A fixture such as `v1/session.xdf`, as a file in this folder."""
    path = Path(folder) / Path(name).name
    path.write_bytes(gzip.decompress((ROOT / "tests/fixtures" / f"{name}.gz").read_bytes()))
    return path


@cache
def _stored_about():
    with TemporaryDirectory() as folder:
        return read_header(unpacked("v1/session.xdf", folder)).about


def about(rate_hz=1000, **session):
    """A nerve that is decoded, an ankle angle and a foot switch that are not, and one output."""
    stored = _stored_about()
    channel = stored["configuration"]["channel"][0] | {"threshold_ua": THRESHOLD_UA, "phase_width_us": 250}
    tables = {"channel": [channel], "session": {"max_file_mb": 1000, "max_file_minutes": None} | session}
    return stored | {
        "first_frame": 0,
        "rate_hz": rate_hz,
        "nominal_hz": rate_hz,
        "channels": ["nerve", "ankle", "foot"],
        "decoded": ["nerve"],
        "marker": None,
        "stimulated": ["peroneal"],
        "frames_ahead": 1,
        "model": None,
        "configuration": stored["configuration"] | tables,
    }


def walk(frames, rate_hz=1000):
    """Strides of half a second in blocks of five. The output bursts in swing, and the ankle moves more when it does."""
    random, records = np.random.default_rng(0), []
    for number in range(frames):
        count = frame_start(number + 1, rate_hz) - frame_start(number, rate_hz)
        place, block = number % (STANCE_FRAMES + SWING_FRAMES), number // BLOCK_FRAMES % 2
        swing, sham = place >= STANCE_FRAMES, block == 1
        samples = random.normal(size=(count, 3)).astype(np.float32)
        samples[:, 1], samples[:, 2] = (20 if sham else 30) * swing + number // BLOCK_FRAMES * swing, not swing
        current = (BURST_UA if swing else THRESHOLD_UA,)
        sent = (0.0,) if sham else current
        record = FrameRecord(
            number,
            samples,
            np.arange(count) < 4,
            None,
            int(swing),
            (1.0 - swing, swing),
            sent,
            sent,
            number / 60,
            1e-4,
            2e-4,
        )
        records.append(
            record._replace(
                measured_ua=(0.99 * sent[0] or math.nan,),
                progress=place / 30,
                block=block,
                sham_ua=current if sham else (),
                pulses=(
                    PulseRecord(0, 2e-4, current[0], 250, current[0], 250, swing, Fate.SHAM if sham else Fate.SENT),
                ),
                cleaned=samples[:, :1] / 2 if number % 7 < 2 else None,
            )
        )
    return records


def block_events(frames):
    events = [{"command": "arm", "frame": 0}]
    for frame in range(0, frames, BLOCK_FRAMES):
        index = frame // BLOCK_FRAMES % 2
        name, kind = CONDITIONS[index]
        events.append({"command": "block", "index": index, "name": name, "kind": kind, "frame": frame})
    return events


def write(folder, described, records, events=(), *, closed=True, together=6):
    """Returns the session's files. As in a run, each event is written before the frame that it bears on."""
    file, waiting = SessionFile(Path(folder), described), sorted(events, key=lambda event: event["frame"])
    first = file.path
    for start in range(0, len(records), together):
        batch = records[start : start + together]
        while waiting and waiting[0]["frame"] <= batch[-1].number:
            file.event(waiting.pop(0))
        file.frames(batch)
    for event in waiting:
        file.event(event)
    file.close(records[-1].number + 1 if closed and records else None)
    return [first, *sorted(first.parent.glob(f"{first.stem}_part*.xdf"))]


def inspected(path):
    import nwbinspector
    import pynwb

    assert pynwb.validate(path=str(path)) == []
    return [(each.check_function_name, each.location) for each in nwbinspector.inspect_nwbfile(nwbfile_path=path)]
