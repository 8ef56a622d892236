"""A session as Neurodata Without Borders, through pynwb. docs/sessions.md lists what goes where.

pynwb writes the layout with every long dataset still empty, and the session's pieces then fill those in.
"""

import json
import logging
import re
import uuid
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from hdmf.common import ElementIdentifiers, VectorData
from pynwb import NWBHDF5IO, H5DataIO, NWBFile, TimeSeries
from pynwb.ecephys import ElectricalSeries
from pynwb.epoch import TimeIntervals
from pynwb.event import EventsTable, TimestampVectorData
from pynwb.file import Subject

from rtgait.errors import listing
from rtgait.files import Kind, PathLike, atomic
from rtgait.frames import FRAME_HZ
from rtgait.recordings.recording import runs
from rtgait.sessions.events import describe
from rtgait.sessions.piece import NO_BLOCK, Piece, seconds_at
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.settings import SessionSettings
from rtgait.sessions.state import SessionState, decoded_channels
from rtgait.sessions.survey import Survey
from rtgait.sessions.sync import SyncLine

log = logging.getLogger(__name__)

_VOLTS_PER_UNIT = {"nidaq": 1.0, "trigno": 1.0, "bitalino": 1e-3, "openephys": 1e-6}
"""What each kind of source delivers. An amplifier ahead of it is not counted."""
_CHUNK_BYTES = 2**19
"""Within HDF5's cache, so that a chunk that two pieces share is compressed once."""
_ASKED_OF_A_SUBJECT = ("subject", "species", "sex", "age")
_MOUSE = "Mus musculus"


def _text(text: str) -> str:
    """HDF5 ends a string at a zero byte."""
    return text.replace("\0", " ")


def _name(name: str) -> str:
    return re.sub(r"[/\\:\0]", "_", name)


class _Intervals:
    """Runs of equal values, joined across pieces. A negative value is no interval."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []

    def add(self, values: np.ndarray, first: int) -> None:
        found = np.array([(first + start, first + stop, value) for start, stop, value in runs(values) if value >= 0])
        if len(found) and self._parts and tuple(self._parts[-1][-1, 1:]) == (found[0, 0], found[0, 2]):
            self._parts[-1][-1, 1], found = found[0, 1], found[1:]
        if len(found):
            self._parts.append(found)

    def rows(self) -> np.ndarray:
        """The start, stop and value of each."""
        return np.concatenate([np.zeros((0, 3), np.int64), *self._parts])


def _table(
    name: str, description: str, start_s: np.ndarray, stop_s: np.ndarray, **columns: tuple[str, list[str]]
) -> TimeIntervals:
    def packed(values: np.ndarray) -> H5DataIO:
        return H5DataIO(values, compression="gzip")

    return TimeIntervals(
        name=name,
        description=description,
        id=ElementIdentifiers(name="id", data=packed(np.arange(len(start_s)))),
        columns=[
            VectorData(name="start_time", description="Its start, in seconds.", data=packed(start_s)),
            VectorData(name="stop_time", description="Its end, in seconds.", data=packed(stop_s)),
            *(VectorData(name=key, description=meaning, data=texts) for key, (meaning, texts) in columns.items()),
        ],
    )


class _Layout:
    """An NWB file's contents, with a function for each long dataset that gives one piece's rows of it."""

    def __init__(self, session: SessionReader, sync: SyncLine | None, details: SessionSettings) -> None:
        self._about, self._details = session.about, details
        self.survey, self._state = Survey(session.about), SessionState(session.about)
        self._phases, self._turns, self._lost = _Intervals(), _Intervals(), _Intervals()
        samples = 0
        for piece in session.pieces():
            self.survey.add(piece)
            self._phases.add(piece.on_span(piece.codes, -1), piece.span.start)
            self._turns.add(self._state.follow(piece).turn, piece.span.start)
            self._lost.add(piece.missing.astype(np.int8) - 1, samples)
            samples += len(piece.recording)
        self._start_s = float(seconds_at(self._about, self.survey.span.start))
        self.fillers: list[tuple[H5DataIO, Callable[[Piece], np.ndarray]]] = []
        self.file = self._described(session)
        self._add_signal()
        self._add_decisions()
        self._add_currents()
        self._add_pulses()
        self._add_events()
        self._add_intervals()
        if sync:
            self._add_sync(sync)

    def _described(self, session: SessionReader) -> NWBFile:
        about, details = self._about, self._details
        given = {
            key: _text(value) if isinstance(value, str) else value for key, value in dict(details).items() if value
        }
        subject = Subject(
            subject_id=given.get("subject"),
            species=given.get("species"),
            sex=given.get("sex"),
            age=given.get("age"),
            description=given.get("subject_description"),
        )
        return NWBFile(
            session_description=given.get("description", "A session that rtgait recorded."),
            identifier=str(uuid.uuid4()),
            session_id=_name(session.parts[0].path.stem.encode(errors="replace").decode()),
            session_start_time=datetime.fromisoformat(about["started"]),
            experiment_description=given.get("description"),
            experimenter=[*map(_text, details.experimenter)] or None,
            keywords=[*map(_text, details.keywords)] or None,
            lab=given.get("lab"),
            institution=given.get("institution"),
            subject=subject if given.keys() & {*_ASKED_OF_A_SUBJECT, "subject_description"} else None,
            data_collection=f"The configuration of rtgait {about['rtgait']}: {json.dumps(about['configuration'])}",
            notes="; ".join(session.damage).encode(errors="replace").decode() or None,
        )

    def _later(self, shape: tuple[int, ...], dtype: type, rows_of: Callable[[Piece], np.ndarray]) -> H5DataIO:
        rows = max(1, min(shape[0], _CHUNK_BYTES // (np.dtype(dtype).itemsize * int(np.prod(shape[1:])))))
        data = H5DataIO(
            shape=shape,
            dtype=np.dtype(dtype),
            chunks=(rows, *shape[1:]),
            compression="gzip",
            compression_opts=1,
            shuffle=True,
        )
        self.fillers.append((data, rows_of))
        return data

    def _sampled(self, channels: list[str] | str) -> H5DataIO:
        """One channel as a vector, or several as columns."""
        every = self._about["channels"]
        columns = every.index(channels) if isinstance(channels, str) else [every.index(name) for name in channels]

        def rows_of(piece: Piece) -> np.ndarray:
            samples = piece.recording.samples[:, columns].copy()
            samples[piece.missing] = np.nan
            return samples

        return self._later((self.survey.samples, *np.shape(columns)), np.float32, rows_of)

    def _add_signal(self) -> None:
        about, file = self._about, self.file
        names = decoded_channels(about) or [name for name in about["channels"] if name != about["marker"]]
        kind = about["configuration"]["source"]["kind"]
        volts = self._details.volts_per_unit or _VOLTS_PER_UNIT.get(kind)
        self.has_scale = volts is not None
        clock = {"rate": float(about["rate_hz"]), "starting_time": self._start_s}
        signal = clock | {
            "name": "signal",
            "description": _text(
                f"As it was sampled, with every artefact; lost samples are NaN. Columns: {', '.join(names)}."
            ),
            "comments": (
                "Volts at the electrodes."
                if self._details.volts_per_unit
                else "Volts as the source gave them; the gain of any amplifier ahead of it is not taken out."
                if volts
                else "In the source's own units. Their size in volts is NOT known."
            ),
            "conversion": volts or 1.0,
            "data": self._sampled(names),
        }
        if self._details.species == _MOUSE:  # NWB wants a mouse's electrodes in a brain atlas, which has no leg.
            file.add_acquisition(TimeSeries(**signal, unit="volts" if volts else "unknown"))
        else:
            device = file.create_device(name="source", description=f"rtgait's source of the kind {kind}.")
            group = file.create_electrode_group("electrodes", "On nerves or muscles.", "peripheral", device)
            file.add_electrode_column("label", "The channel's name.")
            for name in names:
                file.add_electrode(group=group, location=_text(name), label=_text(name))
            region = file.create_electrode_table_region(list(range(len(names))), "The channels of the signal.")
            file.add_acquisition(ElectricalSeries(**signal, electrodes=region))
        for name in about["channels"]:
            if name not in names:
                title = _name(name)
                while title in (*file.acquisition, "blanked"):
                    title += "_"
                description = _text(f"The channel {name}, in the source's units. It was recorded, not decoded.")
                file.add_acquisition(
                    TimeSeries(name=title, description=description, data=self._sampled(name), unit="unknown", **clock)
                )
        if self.survey.has_blanks:
            data = self._later((self.survey.samples,), np.uint8, lambda piece: piece.blanked)
            description = "1 where a sample was hidden from the decoder, because a pulse may have touched it."
            module = file.create_processing_module("ecephys", "What was done to the signal before it was decoded.")
            module.add(
                TimeSeries(name="blanked", description=description, data=data, unit="n.a.", continuity="step", **clock)
            )

    def _by_frame(
        self,
        name: str,
        description: str,
        member: str,
        fill: float,
        columns: tuple[int, ...],
        after_frames: int,
        **more: Any,
    ) -> TimeSeries:
        """A series of one of a piece's members. Its rows fall this many frames after their own frame's start."""
        about = self._about
        dtype = np.int16 if member == "codes" else np.float32
        data = self._later(
            (len(self.survey.span), *columns), dtype, lambda piece: piece.on_span(getattr(piece, member), fill)
        )
        return TimeSeries(
            name=name,
            description=_text(description),
            data=data,
            rate=FRAME_HZ * about["rate_hz"] / about["nominal_hz"],
            starting_time=float(seconds_at(about, self.survey.span.start + after_frames)),
            **{"unit": "n.a."} | more,
        )

    def _add_decisions(self) -> None:
        about = self._about
        if not about["classes"]:
            return
        module = self.file.create_processing_module("behavior", "The gait phase, as it was decoded during the session.")
        key = ", ".join(f"{code} is {name}" for code, name in enumerate(about["classes"]))
        module.add(
            self._by_frame(
                "decisions", f"Each frame's phase: {key}, and -1 is none.", "codes", -1, (), 1, continuity="step"
            )
        )
        columns = f"The decoder's outputs. Columns: {', '.join(about['outputs'])}."
        module.add(self._by_frame("probabilities", columns, "outputs", np.nan, (len(about["outputs"]),), 1))
        if self.survey.has_progress:
            module.add(self._by_frame("progress", "From 0 to 1 through the decided phase.", "progress", np.nan, (), 1))

    def _add_currents(self) -> None:
        outputs, survey = self._about["stimulated"], self.survey
        for name, meaning, member, is_there in (
            ("amplitudes", "The pulse that was sent in each frame, or 0", "sent_ua", outputs),
            ("sham_amplitudes", "What a sham block would have sent, and did not", "sham_ua", survey.sham_pulses.any()),
            (
                "measured_amplitudes",
                "What the stimulator measured in its newest pulse",
                "measured_ua",
                survey.measured_pulses.any(),
            ),
        ):
            if is_there:
                description = f"{meaning}. NaN where it is not known. Columns: {', '.join(outputs)}."
                shape, ahead = (len(outputs),), self._about["frames_ahead"]
                self.file.add_stimulus(
                    self._by_frame(name, description, member, np.nan, shape, ahead, unit="amperes", conversion=1e-6)
                )

    def _add_pulses(self) -> None:
        for index, channel in enumerate(self._about["configuration"]["channel"]):
            if self.survey.pulses[index]:
                self.file.add_events_table(self._pulses(index, channel))

    def _pulses(self, index: int, channel: dict[str, Any]) -> EventsTable:
        about, shape, numbered = self._about, (int(self.survey.pulses[index]),), [0]

        def currents(piece: Piece) -> np.ndarray:
            return piece.sent_ua[piece.sent_ua[:, index] > 0, index]

        def times(piece: Piece) -> np.ndarray:
            return seconds_at(about, piece.frames[piece.sent_ua[:, index] > 0] + about["frames_ahead"])

        def numbers(piece: Piece) -> np.ndarray:
            first, numbered[0] = numbered[0], numbered[0] + len(currents(piece))
            return np.arange(first, numbered[0])

        title = f"pulses_{_name(channel['name'])}"
        return EventsTable(
            name=title + "_" * (title in self.file.events) * index,
            description=_text(
                f"The pulses sent to {channel['name']}: two phases of {channel['phase_width_us']} us with "
                f"{channel['gap_us']} us between them. Each is timed by the start of the frame that it was sent for."
            ),
            id=ElementIdentifiers(name="id", data=self._later(shape, np.int64, numbers)),
            columns=[
                TimestampVectorData(
                    name="timestamp", description="In seconds.", data=self._later(shape, np.float64, times)
                ),
                VectorData(
                    name="current_ua", description="In microamperes.", data=self._later(shape, np.float64, currents)
                ),
            ],
        )

    def _add_events(self) -> None:
        events = self.survey.events_and_gaps()
        if events:
            table = EventsTable(
                name="commands",
                description="Commands, faults, alarms and notes, each at the first frame that it bears on.",
            )
            last = {"command": "end of recording", "frame": max(self.survey.span.stop, events[-1]["frame"])}
            for event in *events, last:
                table.add_event(
                    timestamp=float(seconds_at(self._about, event["frame"])), annotation=_text(describe(event))
                )
            self.file.add_events_table(table)

    def _add_sync(self, sync: SyncLine) -> None:
        known = np.flatnonzero(np.isfinite(sync.times_s))
        columns = [
            TimestampVectorData(name="timestamp", description="In seconds.", data=sync.times_s[known]),
            VectorData(name="sync_pulse", description="Its number, from 1.", data=known + 1),
        ]
        description = _text(f"The rising edges of the TTL line {sync.channel}, which other systems recorded too.")
        self.file.add_events_table(EventsTable(name="sync", description=description, columns=columns))

    def _add_intervals(self) -> None:
        about = self._about
        start, stop, codes = self._phases.rows().T
        if len(codes):  # A decision is made when its frame ends.
            names = [*map(_text, about["classes"])]
            phase = "The decided phase.", [names[code] for code in codes.tolist()]
            times = seconds_at(about, start + 1), seconds_at(about, stop + 1)
            self.file.add_time_intervals(_table("phases", "The runs of one decision.", *times, phase=phase))
        start, stop, turns = self._turns.rows().T
        if len(turns):
            # A gap does not end a block.
            start, stop = start[np.diff(turns, prepend=NO_BLOCK) > 0], stop[np.diff(turns, append=NO_BLOCK) != 0]
            conditions = self._state.turns
            block = "The block's name.", [_text(each.name) for each in conditions]
            kind = "Closed loop, sham or open loop.", [each.kind for each in conditions]
            times = seconds_at(about, start), seconds_at(about, stop)
            self.file.add_time_intervals(_table("blocks", "The experiment's blocks.", *times, block=block, kind=kind))
        start, stop, _ = self._lost.rows().T
        if len(start):
            times = self._start_s + start / about["rate_hz"], self._start_s + stop / about["rate_hz"]
            self.file.invalid_times = _table("invalid_times", "Samples that were lost or not stored.", *times)


def write_nwb(
    session: SessionReader, path: PathLike, sync: SyncLine | None, details: SessionSettings | None = None
) -> None:
    """`details` take the place of the session's own, key by key."""
    stored = session.about["configuration"].get("session", {})
    known = {key: value for key, value in stored.items() if key in SessionSettings.model_fields}
    details = SessionSettings.parse(known | (details.model_dump(exclude_unset=True) if details else {}), session.name)
    layout = _Layout(session, sync, details)
    with atomic(path, Kind.NWB) as scratch, NWBHDF5IO(str(scratch), "w") as io:
        io.write(layout.file)
        filled = [0] * len(layout.fillers)
        for piece in session.pieces():
            for index, (data, rows_of) in enumerate(layout.fillers):
                rows = rows_of(piece)
                data.dataset[filled[index] : filled[index] + len(rows)] = rows
                filled[index] += len(rows)
    mend = "give it in the [session] table of a TOML file, and pass that with --details"
    if absent := [key for key in _ASKED_OF_A_SUBJECT if not getattr(details, key)]:
        log.warning("%s: has no %s, which nwbinspector and archives ask for; %s", Path(path), listing(absent), mend)
    if not layout.has_scale:
        log.warning("%s: the signal's size in volts is not known without 'volts_per_unit'; %s", Path(path), mend)
