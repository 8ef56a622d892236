"""A session as Neurodata Without Borders, through pynwb. docs/sessions.md lists what goes where.

pynwb writes the layout with every long dataset still empty, and the session's pieces then fill those in.

nwbinspector asks for a mouse's electrodes to be in a brain atlas, so for Mus musculus the signal is a plain TimeSeries.
It also objects to a further source that began just before time 0. Formats 1 and 2 store no units, and their Open Ephys
channels are taken for microvolts. A pulse's time includes `delay_ms` and the link's known delay, but not the
stimulator's own.
"""

import json
import logging
import re
import uuid
from collections.abc import Callable, Container
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from hdmf.common import ElementIdentifiers, VectorData
from pynwb import NWBHDF5IO, H5DataIO, NWBFile, ProcessingModule, TimeSeries
from pynwb.ecephys import ElectricalSeries
from pynwb.epoch import TimeIntervals
from pynwb.event import EventsTable, TimestampVectorData
from pynwb.file import Subject

from rtgait.errors import listing
from rtgait.files import Kind, PathLike, atomic
from rtgait.frames import FRAME_HZ
from rtgait.messages.pulses import Fate
from rtgait.recordings.recording import runs
from rtgait.sessions.doses import DELIVERED, PRETENDED, doses, with_fate
from rtgait.sessions.events import describe
from rtgait.sessions.inputs import VOLTS_PER, Input, decoder_tracks, inputs_of, source_tracks
from rtgait.sessions.piece import NO_BLOCK, Piece, seconds_at
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.settings import SessionSettings
from rtgait.sessions.state import SessionState
from rtgait.sessions.survey import Survey
from rtgait.sessions.sync import SyncLine

log = logging.getLogger(__name__)

_VOLTS_PER_UNIT = {"nidaq": 1.0, "trigno": 1.0, "bitalino": 1e-3, "openephys": 1e-6}
"""What each kind of source delivers, for sessions that store no units. An amplifier ahead of it is not counted."""
_CHUNK_BYTES = 2**19
"""Within HDF5's cache, so that a chunk that two pieces share is compressed once."""
_ASKED_OF_A_SUBJECT = ("subject", "species", "sex", "age")
_MOUSE = "Mus musculus"


def _text(text: str) -> str:
    """HDF5 ends a string at a zero byte."""
    return text.replace("\0", " ")


def _name(name: str, taken: Container[str] = ()) -> str:
    allowed = re.sub(r"[/\\:\0]", "_", name)
    while allowed in taken:
        allowed += "_"
    return allowed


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
        self._turns, self._lost = _Intervals(), _Intervals()
        self._phases = {number: _Intervals() for number in decoder_tracks(session.about)}
        lags_s = []
        samples = 0
        for piece in session.pieces():
            self.survey.add(piece)
            for number, phases in self._phases.items():
                phases.add(piece.on_span(piece.tracks[number].codes, -1), piece.span.start)
            if len(piece.pulses):
                planned_s = seconds_at(self._about, piece.pulses["frame"] + self._about["frames_ahead"])
                lags_s.append((piece.pulses["time_s"] - planned_s).min())
            self._turns.add(self._state.follow(piece).turn, piece.span.start)
            self._lost.add(piece.missing.astype(np.int8) - 1, samples)
            samples += len(piece.recording)
        self._start_s = float(seconds_at(self._about, self.survey.span.start))
        self._lag_s = float(np.median(lags_s)) if lags_s else 0.0
        """From the start of a plan to the samples that its pulses meet: the link's delay and delay_ms."""
        self.warnings: list[str] = []
        self.fillers: list[tuple[H5DataIO, Callable[[Piece], np.ndarray]]] = []
        self.file = self._described(session)
        self._add_signals()
        for number in self._phases:
            self._add_decisions(number)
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

    def _clock(self, number: int) -> dict[str, Any]:
        """How a track's samples are timed: by a rate, unless its clock has wandered from the session's."""
        track = self.survey.tracks[number]
        if even := track.even_clock() if number else (self._start_s, self._about["rate_hz"]):
            return {"starting_time": float(even[0]), "rate": float(even[1])}

        def times(piece: Piece) -> np.ndarray:
            recording = piece.tracks[number].recording
            return recording.time_of(np.arange(len(recording)))

        return {"timestamps": self._later((track.samples,), np.float64, times)}

    def _add_signals(self) -> None:
        about, inputs = self._about, inputs_of(self._about)
        is_decoded = any(each.is_decoded for each in inputs)
        wanted = [each for each in inputs if (each.is_decoded if is_decoded else each.name != about["marker"])]
        electrodes = [each for each in wanted if each.may_be_volts and self.survey.tracks[each.track].samples]
        # NWB wants a mouse's electrodes in a brain atlas, which has no leg.
        if electrodes and self._details.species != _MOUSE:
            self._add_electrodes(electrodes)
        for number in source_tracks(about):
            if own := [each for each in electrodes if each.track == number]:
                self._add_electrical(own, electrodes.index(own[0]))
        for each in inputs:
            if each not in electrodes and self.survey.tracks[each.track].samples:
                self._add_channel(each)
        for number, track in enumerate(self.survey.tracks):
            if track.has_blanks:
                self._add_blanks(number)

    def _add_electrodes(self, electrodes: list[Input]) -> None:
        file, groups = self.file, {}
        file.add_electrode_column("label", "The channel's name.")
        for each in electrodes:
            if each.track not in groups:
                ending = self._ending(each.track, "source")
                description = f"rtgait's source of the kind {self._kind(each.track)}."
                device = file.create_device(name=_name(f"source{ending}", file.devices), description=description)
                title = _name(f"electrodes{ending}", file.electrode_groups)
                groups[each.track] = file.create_electrode_group(title, "On nerves or muscles.", "peripheral", device)
            file.add_electrode(group=groups[each.track], location=_text(each.name), label=_text(each.name))

    def _ending(self, number: int, key: Literal["source", "decoder"]) -> str:
        """What tells a source's series from the first one's, or a decoder's from any other's."""
        about = self.survey.tracks[number].about
        is_plain = number == 0 if key == "source" else len(self._phases) < 2
        return "" if is_plain else f"_{about[key] or about['source']}"

    def _kind(self, number: int) -> str:
        configuration, source = self._about["configuration"], self.survey.tracks[number].about["source"]
        return (configuration["sources"][source] if number else configuration["source"])["kind"]

    def _volts_per_unit(self, inputs: list[Input]) -> tuple[list[float] | None, str]:
        """For each of one source's channels, with what is known of it."""
        number = inputs[0].track
        if self._details.volts_per_unit and not number:
            return [self._details.volts_per_unit] * len(inputs), "Volts at the electrodes."
        usual = None if "units" in self._about else _VOLTS_PER_UNIT.get(self._kind(number))
        if usual and self._kind(number) == "openephys":
            self.warnings.append("the signal is taken to be in µV, but an ADC input would need 'volts_per_unit' = 1")
        known = [volts for each in inputs if (volts := VOLTS_PER.get(each.unit, usual))]
        if len(known) == len(inputs):
            return known, "Volts as the source gave them; the gain of any amplifier ahead of it is not taken out."
        if not number:
            self.warnings.append("the signal's size in volts is not known without 'volts_per_unit'")
        return None, "In the source's own units. Their size in volts is NOT known."

    def _add_electrical(self, inputs: list[Input], first_electrode: int) -> None:
        file, number = self.file, inputs[0].track
        volts, comments = self._volts_per_unit(inputs)
        is_mixed, is_mouse = len(set(volts or ())) > 1, self._details.species == _MOUSE
        scales = np.array(volts) / min(volts) if volts else np.ones(len(inputs))

        def rows_of(piece: Piece) -> np.ndarray:
            samples = np.column_stack([each.values(piece) for each in inputs])
            return samples * scales if is_mouse else samples  # A plain series has one scale for all its columns.

        names = ", ".join(each.name for each in inputs)
        signal = self._clock(number) | {
            "name": _name("signal" + self._ending(number, "source"), file.acquisition),
            "description": _text(f"As it was sampled, with every artefact; lost samples are NaN. Columns: {names}."),
            "comments": comments,
            "conversion": min(volts) if volts else 1.0,
            "data": self._later((self.survey.tracks[number].samples, len(inputs)), np.float32, rows_of),
        }
        if is_mouse:
            file.add_acquisition(TimeSeries(**signal, unit="volts" if volts else "unknown"))
            return
        rows = list(range(first_electrode, first_electrode + len(inputs)))
        region = file.create_electrode_table_region(rows, "The channels of the signal.")
        file.add_acquisition(
            ElectricalSeries(**signal, electrodes=region, channel_conversion=scales if is_mixed else None)
        )

    def _add_channel(self, each: Input) -> None:
        track = self.survey.tracks[each.track]
        use = "It was decoded." if each.is_decoded else "It was recorded, not decoded."
        series = TimeSeries(
            name=_name(each.name, [*self.file.acquisition, "blanked"]),
            description=_text(f"The channel {each.name}, in the source's units. {use}"),
            data=self._later((track.samples,), np.float32, each.values),
            unit="volts" if each.unit in VOLTS_PER else _text(each.unit) or "unknown",
            conversion=VOLTS_PER.get(each.unit, 1.0),
            **self._clock(each.track),
        )
        self.file.add_acquisition(series)

    def _module(self, name: str, description: str) -> ProcessingModule:
        if name not in self.file.processing:
            self.file.create_processing_module(name, description)
        return self.file.processing[name]

    def _add_blanks(self, number: int) -> None:
        module = self._module("ecephys", "What was done to the signal before it was decoded.")
        shape = (self.survey.tracks[number].samples,)
        series = TimeSeries(
            name=_name("blanked" + self._ending(number, "decoder"), module.data_interfaces),
            description="1 where a sample was hidden from the decoder, because a pulse may have touched it.",
            data=self._later(shape, np.uint8, lambda piece: np.asarray(piece.tracks[number].recording.blanked)),
            unit="n.a.",
            continuity="step",
            **self._clock(number),
        )
        module.add(series)

    def _by_frame(self, name: str, description: str, data: H5DataIO, start_s: float, **more: Any) -> TimeSeries:
        return TimeSeries(
            name=name,
            description=_text(description),
            data=data,
            rate=FRAME_HZ * self._about["rate_hz"] / self._about["nominal_hz"],
            starting_time=float(start_s),
            **{"unit": "n.a."} | more,
        )

    def _add_decisions(self, number: int) -> None:
        track, frames = self.survey.tracks[number], len(self.survey.span)
        module = self._module("behavior", "The gait phase, as it was decoded during the session.")
        start_s = seconds_at(self._about, self.survey.span.start + 1)

        def add(name: str, description: str, member: str, columns: tuple[int, ...] = (), **more: Any) -> None:
            dtype, fill = (np.int16, -1) if member == "codes" else (np.float32, np.nan)
            data = self._later(
                (frames, *columns), dtype, lambda piece: piece.on_span(getattr(piece.tracks[number], member), fill)
            )
            title = _name(name + self._ending(number, "decoder"), module.data_interfaces)
            module.add(self._by_frame(title, description, data, start_s, **more))

        key = ", ".join(f"{code} is {name}" for code, name in enumerate(track.about["classes"]))
        add("decisions", f"Each frame's phase: {key}, and -1 is none.", "codes", continuity="step")
        outputs = track.about["outputs"]
        add("probabilities", f"The decoder's outputs. Columns: {', '.join(outputs)}.", "outputs", (len(outputs),))
        if track.has_progress:
            add("progress", "From 0 to 1 through the decided phase.", "progress")

    def _add_currents(self) -> None:
        outputs, survey = self._about["stimulated"], self.survey
        start_s = seconds_at(self._about, survey.span.start + self._about["frames_ahead"]) + self._lag_s

        def largest(fates: tuple[Fate, ...]) -> Callable[[Piece], np.ndarray]:
            return lambda piece: piece.on_span(doses(piece, fates).largest_ua[piece.frames - piece.span.start], np.nan)

        for name, meaning, rows_of, is_there in (
            ("amplitudes", "The largest pulse that was sent in each frame, or 0", largest(DELIVERED), outputs),
            (
                "sham_amplitudes",
                "What was not sent, because the block was a sham or there was no stimulator",
                largest(PRETENDED),
                survey.has_pretended,
            ),
            (
                "measured_amplitudes",
                "What the stimulator measured in its newest pulse",
                lambda piece: piece.on_span(piece.measured_ua, np.nan),
                survey.measured_pulses.any(),
            ),
        ):
            if is_there:
                description = f"{meaning}. NaN where it is not known. Columns: {', '.join(outputs)}."
                data = self._later((len(survey.span), len(outputs)), np.float32, rows_of)
                self.file.add_stimulus(
                    self._by_frame(name, description, data, start_s, unit="amperes", conversion=1e-6)
                )

    def _add_pulses(self) -> None:
        others = tuple(fate for fate in Fate if fate not in DELIVERED)
        for index, channel in enumerate(self._about["configuration"]["channel"]):
            name = channel["name"]
            sent = f"The pulses sent to {name}, which have {channel['gap_us']} us between their two phases."
            self._add_pulse_table(f"pulses_{name}", sent, index, DELIVERED)
            self._add_pulse_table(f"unsent_{name}", f"The pulses for {name} that were not sent.", index, others)

    def _add_pulse_table(self, name: str, description: str, index: int, fates: tuple[Fate, ...]) -> None:
        count, numbered = int(self.survey.pulses[list(fates), index].sum()), [0]
        if not count:
            return

        def own(piece: Piece) -> np.ndarray:
            return with_fate(piece.pulses[piece.pulses["channel"] == index], fates)

        def field(key: str) -> H5DataIO:
            return self._later((count,), np.int8 if key == "fate" else np.float64, lambda piece: own(piece)[key])

        def numbers(piece: Piece) -> np.ndarray:
            first, numbered[0] = numbered[0], numbered[0] + len(own(piece))
            return np.arange(first, numbered[0])

        columns = [
            ("current_ua", "As the gate allowed it, in microamperes.", "allowed_ua"),
            ("phase_width_us", "As the gate allowed it, in microseconds.", "allowed_us"),
            ("asked_ua", "The current that was asked for.", "asked_ua"),
            ("asked_us", "The width that was asked for.", "asked_us"),
        ]
        if fates != DELIVERED:
            columns.append(("fate", ", ".join(f"{each.value} is {each.name.lower()}" for each in fates) + ".", "fate"))
        table = EventsTable(
            name=_name(name, self.file.events),
            description=_text(description),
            id=ElementIdentifiers(name="id", data=self._later((count,), np.int64, numbers)),
            columns=[
                TimestampVectorData(name="timestamp", description="On the signal's clock, in s.", data=field("time_s")),
                *(VectorData(name=title, description=meaning, data=field(key)) for title, meaning, key in columns),
            ],
        )
        self.file.add_events_table(table)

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
        for number, phases in self._phases.items():
            start, stop, codes = phases.rows().T
            if len(codes):  # A decision is made when its frame ends.
                names = [*map(_text, self.survey.tracks[number].about["classes"])]
                phase = "The decided phase.", [names[code] for code in codes.tolist()]
                times = seconds_at(about, start + 1), seconds_at(about, stop + 1)
                title = _name("phases" + self._ending(number, "decoder"), self.file.intervals)
                self.file.add_time_intervals(_table(title, "The runs of one decision.", *times, phase=phase))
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
    for warning in layout.warnings:
        log.warning("%s: %s; %s", Path(path), warning, mend)
