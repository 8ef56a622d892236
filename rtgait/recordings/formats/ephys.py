"""Intan, Spike2, Axon, Blackrock, Open Ephys and TDT, through neo. Time counts from the block's first sample."""

import inspect
import os
import shutil
import struct
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from neo import rawio
from neo.rawio.axonrawio import parse_axon_soup
from neo.rawio.intanrawio import read_rhd, read_rhs

from rtgait.errors import require
from rtgait.recordings.formats.clocks import stated_rate
from rtgait.recordings.names import decoded, matching, tidy
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import MAX_VALUES, Column, Table

_MANY_VALUES = 10**8
"""Above this, only the channels that the options name are loaded, if they name any."""
_TDT_SUFFIXES = (".tsq", ".tev", ".tbk", ".tdx")
_LOST = -32768
"""What neo is to put in a gap of the older Open Ephys format, whose samples go no lower than -32,767."""
_ABF_BLOCK = 512
_ABF_TAG = struct.Struct("<i56s4x")


def read(path: Path, options: ReadOptions) -> Table:
    table = Table(str(path), only_signals=True)
    reader = _opened(path, table)
    streams = range(reader.signal_streams_count())
    require(streams, f"{path}: holds no continuous signal; name the file that has the samples")
    parts = [(block, part) for block in range(reader.block_count()) for part in range(reader.segment_count(block))]
    lengths = [max(reader.get_signal_size(*part, stream) for stream in streams) for part in parts]
    part = parts[table.choose_block(lengths, options.block)]
    streams_held = [stream for stream in streams if reader.get_signal_size(*part, stream)]
    origin_s = min(float(reader.get_signal_t_start(*part, stream)) for stream in streams_held)
    for stream, indices in _to_load(table, reader, part, streams_held, options).items():
        _add_stream(table, reader, part, stream, indices, origin_s)
    events = _axon_tags(path) if isinstance(reader, rawio.AxonRawIO) else _events(reader, part)
    table.events = [Event(event.time_s - origin_s, event.name) for event in events]
    if len(parts) > 1:
        end_s = max(column.start_s + len(column.values) / (column.rate_hz or 1) for column in table.columns.values())
        table.events = [event for event in table.events if 0 <= event.time_s <= end_s]
    _check_open_ephys(table, reader)
    return table


def _opened(path: Path, table: Table) -> Any:
    if path.is_dir():  # A folder of one Intan or TDT recording is opened by its main file.
        path = next(path.glob("info.rh[ds]"), None) or next(path.glob("*.tsq"), path)
    suffix = "" if path.is_dir() else path.suffix.lower()
    folder = path.absolute() if path.is_dir() else path.absolute().parent
    if suffix.startswith(".n"):
        return _blackrock(path, table)
    if suffix in (".rhd", ".rhs"):
        return _intan(path, table)
    if suffix == ".smr":
        reader = rawio.Spike2RawIO(str(path), try_signal_grouping=False)
    elif suffix == ".abf":
        reader = rawio.AxonRawIO(str(path))
    elif suffix in _TDT_SUFFIXES or (not suffix and any(folder.glob("*/*.tsq"))):
        reader = rawio.TdtRawIO(path.absolute())
    elif any(folder.glob("*.continuous")):
        reader = rawio.OpenEphysRawIO(str(folder), fill_gap_value=_LOST)
    else:
        reader = rawio.OpenEphysBinaryRawIO(str(folder))
    reader.parse_header()
    return reader


def _intan(path: Path, table: Table) -> Any:
    """Lost blocks are found later, by the numbers of the samples. neo maps no file whose last block is cut."""
    reader = rawio.IntanRawIO(str(path), ignore_integrity_checks=True)
    if path.stem != "info":  # That file holds only the header.
        header = read_rhd if path.suffix.lower() == ".rhd" else read_rhs
        about, _, fields, header_bytes, block_samples, _ = header(path, "header-attached")
        block_bytes = np.dtype(fields).itemsize
        blocks, spare_bytes = divmod(path.stat().st_size - header_bytes, block_bytes)
        if spare_bytes:
            block_s = block_samples / about["sampling_rate"]
            table.cut_short(blocks * block_s, (blocks + 1) * block_s)
            with tempfile.TemporaryDirectory() as folder:  # The map outlives the copy's name.
                whole = shutil.copyfile(path, Path(folder) / path.name)
                os.truncate(whole, header_bytes + blocks * block_bytes)
                return _intan(whole, table)
    reader.parse_header()
    return reader


def _intan_times(reader: Any, count: int, rate_hz: float) -> np.ndarray | None:
    """The time of each of a stream's samples, if blocks were lost. Slower streams keep every so many."""
    if not isinstance(reader, rawio.IntanRawIO) or not reader.discontinuous_timestamps:
        return None
    numbers = reader.get_intan_timestamps().astype(np.int64)
    every = len(numbers) // count
    times: np.ndarray = (numbers[::every][:count] - numbers[0]) / (every * rate_hz)
    return times


def _blackrock(path: Path, table: Table) -> Any:
    settings: dict[str, Any] = {"nsx_to_load": "all" if path.suffix == ".nev" else int(path.suffix[-1])}
    if "gap_tolerance_ms" in inspect.signature(rawio.BlackrockRawIO).parameters:
        settings["gap_tolerance_ms"] = 0  # Each pause then begins a block.
    try:
        reader = rawio.BlackrockRawIO(str(path), **settings)
        reader.parse_header()
    except Exception:  # neo raises anything at all when the events do not fit the samples' blocks.
        reader = rawio.BlackrockRawIO(str(path), load_nev=False, **settings)
        reader.parse_header()
        table.notice("the .nev file beside it could not be read with it, so it has no events")
    return reader


def _channels(reader: Any, stream: int) -> np.ndarray:
    channels = reader.header["signal_channels"]
    return channels[channels["stream_id"] == reader.header["signal_streams"][stream]["id"]]


def _to_load(
    table: Table, reader: Any, part: tuple[int, int], streams: list[int], options: ReadOptions
) -> dict[int, list[int]]:
    """The channels to load from each stream."""

    def values(loaded: dict[int, list[int]]) -> int:
        return sum(int(reader.get_signal_size(*part, stream)) * len(indices) for stream, indices in loaded.items())

    names = {stream: [tidy(str(name)) for name in _channels(reader, stream)["name"]] for stream in streams}
    loaded = {stream: list(range(len(names[stream]))) for stream in streams}
    if values(loaded) > _MANY_VALUES and options.channels:
        patterns = [entry.rpartition("=")[2] for entry in options.channels]
        patterns += [entry.rpartition("=")[0] for entry in options.events]
        patterns += filter(None, [options.label, options.switch, options.sync, options.ankle, *options.raters])
        for stream in streams:
            wanted = {name for pattern in patterns for name in matching(pattern, names[stream])}
            loaded[stream] = [index for index, name in enumerate(names[stream]) if name in wanted]
        require(values(loaded), f"{table.name}: has no such channel; its first is {names[streams[0]][0]!r}")
    require(values(loaded) <= MAX_VALUES, f"{table.name}: holds over {MAX_VALUES:,} values; choose with --channels")
    return loaded


def _add_stream(
    table: Table, reader: Any, part: tuple[int, int], stream: int, indices: list[int], origin_s: float
) -> None:
    if not indices:
        return
    # neo makes streams of its own for these two, by unit or by rate.
    has_streams = not isinstance(reader, rawio.Spike2RawIO | rawio.AxonRawIO)
    title = str(reader.header["signal_streams"][stream]["name"]) if has_streams else ""
    rate_hz = stated_rate(table.name, float(reader.get_signal_sampling_rate(stream)))
    start_s = float(reader.get_signal_t_start(*part, stream)) - origin_s
    channels = _channels(reader, stream)[indices]
    stored = reader.get_analogsignal_chunk(*part, stream_index=stream, channel_indexes=indices)
    times = _intan_times(reader, len(stored), rate_hz)
    for channel, counts in zip(channels, stored.T):
        values = (counts.astype(np.float64) * channel["gain"] + channel["offset"]).astype(np.float32)
        if isinstance(reader, rawio.OpenEphysRawIO):
            values[counts == _LOST] = np.nan
        name = tidy(str(channel["name"])) or f"ch{channel['id']}"
        if title and name in table.columns and table.columns[name].stream != title:
            name = f"{title} {name}"
        table.add(name, Column(values, rate_hz, start_s, unit=tidy(str(channel["units"])), times=times, stream=title))


def _events(reader: Any, part: tuple[int, int]) -> list[Event]:
    """An event is named by its text if it has one, and otherwise by its channel and its code."""
    events: list[Event] = []
    for index, channel in enumerate(reader.header["event_channels"]):
        stamps, durations, labels = reader.get_event_timestamps(*part, index)
        if not len(stamps):
            continue
        times = reader.rescale_event_timestamp(stamps, "float64", index).tolist()
        if isinstance(reader, rawio.TdtRawIO):  # neo prints the bits of a strobe's value as an integer.
            labels = [f"{value:g}" for value in np.asarray(labels).astype(np.int64).view(np.float64)]
        texts = [decoded(label) if isinstance(label, bytes) else tidy(str(label)) for label in labels]
        names = [text if any(map(str.isalpha, text)) else f"{channel['name']} {text}".strip() for text in texts]
        events += map(Event, times, names)
        if durations is not None and len(durations) == len(times):
            lengths_s = reader.rescale_epoch_duration(np.asarray(durations), "float64", index).tolist()
            events += [Event(time + length, f"{name} end") for time, length, name in zip(times, lengths_s, names)]
    return events


def _axon_tags(path: Path) -> list[Event]:
    """neo drops a tag's comment, takes its time for a count of samples, and in version 1 looks in the wrong place."""
    info = parse_axon_soup(str(path))
    if info["fFileVersionNumber"] < 2:
        block, count = info["lTagSectionPtr"], info["lNumTagEntries"]
        tick_us = info["fSynchTimeUnit"] or info["fADCSampleInterval"]
    else:
        sections, protocol = info["sections"], info["protocol"]
        block, count = sections["TagSection"]["uBlockIndex"], sections["TagSection"]["llNumEntries"]
        tick_us = (
            protocol["fSynchTimeUnit"] or protocol["fADCSequenceInterval"] / sections["ADCSection"]["llNumEntries"]
        )
    with path.open("rb") as file:
        file.seek(int(block) * _ABF_BLOCK)
        tags = _ABF_TAG.iter_unpack(file.read(int(count) * _ABF_TAG.size))
    return [Event(ticks * float(tick_us) / 1e6, decoded(comment) or "tag") for ticks, comment in tags]


def _check_open_ephys(table: Table, reader: Any) -> None:
    """In the newer Open Ephys format, neo passes over lost samples without a word."""
    if not isinstance(reader, rawio.OpenEphysBinaryRawIO):
        return
    for samples in Path(reader.dirname).rglob("continuous.dat"):
        numbering = [samples.with_name(name) for name in ("sample_numbers.npy", "timestamps.npy")]
        numbers = np.load(next(each for each in numbering if each.exists()), mmap_mode="r")
        lost = int(numbers[-1] - numbers[0]) + 1 - len(numbers) if len(numbers) and numbers.dtype.kind == "i" else 0
        if lost:
            place = samples.parent.relative_to(reader.dirname)
            table.notice(f"{lost} samples were lost in {place}, so events after the loss lie late against the signal")
