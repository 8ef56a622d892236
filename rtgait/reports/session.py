"""The page of a session and its replay."""

from pathlib import Path

import numpy as np

from rtgait.frames import BUDGET_S, FRAME_HZ
from rtgait.recordings.export import describe
from rtgait.reports import drawing
from rtgait.reports.page import Page
from rtgait.service.replay import Replay
from rtgait.sheet import Sheet


def session_page(replay: Replay, summary: Sheet) -> Page:
    session, about = replay.session, replay.session.about
    times, recording = session.times, session.recording
    page = Page(f"Session {Path(recording.name).name}", [summary])

    figure, (signal, phases, currents) = drawing.grid(3, sharex=True)
    hidden = np.asarray(recording.blanked) | np.asarray(recording.missing)
    drawing.trace(
        signal, recording.time_of(np.arange(len(recording))), np.where(hidden, np.nan, recording.samples[:, 0])
    )
    signal.set_ylabel(f"{recording.channels[0]}\n(source's units)")
    classes = list(dict.fromkeys([*about["classes"], *replay.classes]))
    again = np.array([*map(classes.index, replay.classes), -1])[replay.codes]
    drawing.strips(phases, times, {"live": session.codes, "replayed": again}, classes)
    for index, name in enumerate(about["stimulated"]):
        currents.plot(times, session.sent_ua[:, index], label=name, **drawing.line_style(index + 2))
    faults = [event["frame"] / FRAME_HZ for event in session.events if event["command"] == "fault"]
    for index, time_s in enumerate(faults):
        currents.axvline(time_s, color="black", linestyle="--", label=None if index else "fault")
    currents.set(xlabel="time, s", ylabel="pulse, µA")
    drawing.legend(currents)
    page.figure("Timeline", figure, "Blanked samples are left out of the signal.")

    events = [(event["frame"] / FRAME_HZ, describe(event)) for event in session.events]
    page.sheet(
        Sheet("Faults, commands and notes", ["time, s", "event"], events, "" if faults else "There was no fault.")
    )
    rows = []
    for channel, sent, offered in zip(about["configuration"]["channel"], session.sent_ua.T, session.offered_ua.T):
        charges_nc = sent * channel["phase_width_us"] / 1000
        rows.append(
            [
                channel["name"],
                int((sent > 0).sum()),
                int((offered > sent).sum()),
                sent.max(),
                charges_nc.max(),
                charges_nc.sum() / 1000,
            ]
        )
    header = ["channel", "pulses", "withheld", "largest, µA", "largest phase, nC", "total, µC"]
    page.sheet(
        Sheet(
            "Charge delivered", header, rows, "Of one phase, at the configured width. The other phase returns as much."
        )
    )

    figure, (course, spread) = drawing.grid(1, 2, 3.0)
    latency_ms = 1000 * np.maximum(session.timing[:, 2], 1e-6)
    drawing.trace(course, times, latency_ms)
    course.axhline(1000 * BUDGET_S, color=drawing.colour(5), label="budget")
    course.set(xlabel="time, s", ylabel="latency, ms", yscale="log")
    course.legend(frameon=False)
    spread.hist(latency_ms, 60, color=drawing.colour(0), log=True)
    spread.set(xlabel="latency, ms", ylabel="frames")
    for axis in course.yaxis, spread.yaxis:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    return page.figure("Latency", figure, "From each frame's last sample to the command written.")
