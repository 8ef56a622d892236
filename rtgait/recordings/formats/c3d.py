"""C3D: analog channels, marker positions and events.

A file states its layout twice, in its header and in its parameters, and writers often get one of the two wrong or leave
it out. Neither ezc3d nor c3d reads all such files, so this reader takes the layout that fits the file's size.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtgait.errors import require
from rtgait.recordings.formats.c3d_parameters import DEC, INTEL, MIPS, Parameters, Processor, read_parameters, unsigned
from rtgait.recordings.names import decoded
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table, check_size

_BLOCK = 512
_KEY = 0x50
_MOST_PARAMETER_BLOCKS = 255
_MOST_HEADER_FRAMES = 65535
_WORDS_PER_POINT = 4
_MOST_HEADER_EVENTS = 18
_LONG_EVENT_LABELS = 12345
_MID_SCALE = (30_000, 35_000)
"""An offset near half of 16 bits shows unsigned samples, in a file that does not say which they are."""


@dataclass(frozen=True)
class _Layout:
    """What one frame holds, and how many frames there are."""

    points: int
    channels: int
    samples_per_frame: int
    frames: int

    @property
    def values_per_frame(self) -> int:
        return _WORDS_PER_POINT * self.points + self.channels * self.samples_per_frame


class _File:
    """The header and the parameters of a C3D file, with its bytes."""

    def __init__(self, path: Path) -> None:
        self.content = content = path.read_bytes()
        is_c3d = len(content) >= _BLOCK and content[1] == _KEY and content[0] > 0
        require(is_c3d, f"{path}: has no C3D header; export it again")
        section = content[(content[0] - 1) * _BLOCK : (content[0] + _MOST_PARAMETER_BLOCKS) * _BLOCK]
        require(len(section) >= 4, f"{path}: is cut short; copy or export it again")
        self.processor = Processor(section[3] if section[3] in (DEC, MIPS) else INTEL)
        self.parameters: Parameters = read_parameters(section, self.processor)
        self.words = unsigned(self.processor.words(content[:_BLOCK])).tolist()
        _, self.points, self.analog_values, self.first_frame, self.last_frame = self.words[:5]
        data_block, self.samples_per_frame = self.words[8:10]
        header_scale, header_hz = self.processor.floats(content[12:16] + content[20:24]).tolist()
        self.scale = self.parameters.number("POINT:SCALE") or header_scale
        self.frame_hz = self.parameters.number("POINT:RATE") or header_hz
        self.value_bytes = 4 if self.scale < 0 else 2  # The sign of the scale says whether values are floats.
        data_block = data_block or int(self.parameters.number("POINT:DATA_START"))
        require(data_block > 1, f"{path}: does not say where its samples begin; export it again")
        self.data = memoryview(content)[(data_block - 1) * _BLOCK :]

    def long_frame(self, name: str) -> int:
        """A frame number that is stored as two words."""
        words = unsigned(self.parameters.numbers(name))
        return int(words[0] + (words[1] << 16)) if len(words) == 2 and words.dtype.kind == "i" else 0


def read(path: Path, options: ReadOptions) -> Table:
    file = _File(path)
    table = Table(str(path), only_signals=True)
    layout = _layout(file, table)
    check_size(path, 3 * layout.points + layout.channels, layout.frames * layout.values_per_frame)
    data = file.data[: layout.frames * layout.values_per_frame * file.value_bytes]
    values = file.processor.floats(data) if file.value_bytes == 4 else file.processor.words(data)
    values = values.reshape(layout.frames, layout.values_per_frame)
    stated_hz = file.parameters.number("ANALOG:RATE")
    frame_hz = file.frame_hz or stated_hz / max(layout.samples_per_frame, 1)
    require(0 < frame_hz < np.inf, f"{path}: states no usable rate; export it again")
    first_frame = file.first_frame
    if first_frame == _MOST_HEADER_FRAMES:
        first_frame = file.long_frame("TRIAL:ACTUAL_START_FIELD") or first_frame
    start_s = max(first_frame - 1, 0) / frame_hz
    analog_hz = frame_hz * layout.samples_per_frame
    if layout.channels and stated_hz and abs(stated_hz / analog_hz - 1) > 1e-3:
        table.notice(f"states an analog rate of {stated_hz:g} Hz, but its frames give {analog_hz:g} Hz, which was used")
    if layout.channels:
        analog = values[:, _WORDS_PER_POINT * layout.points :].reshape(-1, layout.channels)
        _add_analog(table, file.parameters, analog, analog_hz, start_s)
    points = values[:, : _WORDS_PER_POINT * layout.points].reshape(layout.frames, layout.points, _WORDS_PER_POINT)
    _add_points(table, file, points, frame_hz, start_s)
    events = _parameter_events(file.parameters) or _header_events(file)
    table.events = [replace(event, time_s=round(event.time_s, 6)) for event in events]  # Stored in 32 bits.
    return table


def _layout(file: _File, table: Table) -> _Layout:
    parameters = file.parameters
    used = int(parameters.number("ANALOG:USED"))
    per_frame = file.samples_per_frame
    by_rates = round(parameters.number("ANALOG:RATE") / file.frame_hz) if 1e-3 < file.frame_hz < np.inf else 0
    if used and file.analog_values and file.analog_values % used == 0:
        by_header = file.points, used, file.analog_values // used
    else:
        by_header = file.points, file.analog_values // max(per_frame, 1), per_frame
    by_parameters = int(parameters.number("POINT:USED")), used, by_rates or per_frame
    counts = [
        int(parameters.number("POINT:FRAMES")),
        file.last_frame - file.first_frame + 1,
        int(parameters.number("POINT:LONG_FRAMES")),
    ]
    if last := file.long_frame("TRIAL:ACTUAL_END_FIELD"):
        counts.append(last - file.long_frame("TRIAL:ACTUAL_START_FIELD") + 1)
    if max(counts) > _MOST_HEADER_FRAMES:
        counts.sort(reverse=True)
    layouts = [
        _Layout(points, channels if samples else 0, samples, frames)
        for points, channels, samples in (by_header, by_parameters)
        for frames in counts
        if frames > 0 and min(points, channels, samples) >= 0 and points + channels * samples > 0
    ]
    require(layouts, f"{table.name}: holds no samples; export it again")

    def spare_bytes(layout: _Layout) -> int:
        return len(file.data) - layout.frames * layout.values_per_frame * file.value_bytes

    for layout in layouts:
        if 0 <= spare_bytes(layout) <= _BLOCK:  # The last block is filled up.
            return layout
    layout = layouts[0]
    frame_bytes = layout.values_per_frame * file.value_bytes
    if spare_bytes(layout) < 0:
        # With its end gone, the file's size cannot tell which of two layouts is right.
        is_sure = len({each.values_per_frame for each in layouts}) == 1 and file.frame_hz > 0
        held = len(file.data) // frame_bytes if is_sure else 0
        table.cut_short(held / (file.frame_hz or 1), layout.frames / (file.frame_hz or 1))
        return replace(layout, frames=held)
    spare = np.frombuffer(file.data, np.uint8)[layout.frames * frame_bytes :]
    if not spare.any() or parameters.number("ROTATION:USED"):
        return layout
    if file.last_frame == _MOST_HEADER_FRAMES:  # The count ran out, and the frames go on to the padding.
        more = min(len(spare) // frame_bytes, int(np.flatnonzero(spare)[-1]) // frame_bytes + 1)
        return replace(layout, frames=layout.frames + more)
    table.notice(f"{len(spare)} bytes follow its {layout.frames} frames and were not read; check its length")
    return layout


def _filled(values: np.ndarray, count: int, default: float) -> np.ndarray:
    return np.concatenate([values, np.full(count, default)])[:count].astype(np.float64)


def _add_analog(table: Table, parameters: Parameters, analog: np.ndarray, rate_hz: float, start_s: float) -> None:
    count = analog.shape[1]
    offsets, scales = parameters.numbers("ANALOG:OFFSET"), parameters.numbers("ANALOG:SCALE")
    form = parameters.texts("ANALOG:FORMAT", 1)[0].upper()
    is_mid_scale = any(_MID_SCALE[0] < offset < _MID_SCALE[1] for offset in unsigned(offsets[:count]))
    if form == "UNSIGNED" or (form != "SIGNED" and is_mid_scale):
        offsets, analog = unsigned(offsets), unsigned(analog)
    if len(scales) < count:
        table.notice(f"has no scale for {count - len(scales)} analog channels, which are read as they are stored")
    offsets = _filled(offsets, count, 0.0)
    scales = _filled(scales, count, 1.0) * _filled(parameters.numbers("ANALOG:GEN_SCALE"), 1, 1.0)
    names, units = parameters.texts("ANALOG:LABELS", count), parameters.texts("ANALOG:UNITS", count)
    for index, stored in enumerate(analog.T):
        values = (stored.astype(np.float64) - offsets[index]) * scales[index]
        table.add(
            names[index] or f"ch{index + 1}", Column(values, rate_hz, start_s, unit=units[index], stream="analog")
        )


def _add_points(table: Table, file: _File, points: np.ndarray, rate_hz: float, start_s: float) -> None:
    scale = 1.0 if file.value_bytes == 4 else file.scale
    [unit] = file.parameters.texts("POINT:UNITS", 1)
    beside_analog = bool(table.columns)
    for index, name in enumerate(file.parameters.texts("POINT:LABELS", points.shape[1])):
        name = name or f"marker {index + 1}"
        is_seen = points[:, index, 3] >= 0
        for axis, stored in zip("xyz", points[:, index].T):
            column = Column(np.where(is_seen, stored.astype(np.float64) * scale, np.nan), rate_hz, start_s, unit=unit)
            column.auxiliary, column.stream = beside_analog, "markers"
            column.aliases = (f"{name.rpartition(':')[2]} {axis}",)
            table.add(f"{name}.{axis}", column)


def _parameter_events(parameters: Parameters) -> list[Event]:
    stored = parameters.numbers("EVENT:TIMES").astype(np.float64)
    count = len(stored) // 2
    if "EVENT:USED" in parameters.values:
        count = min(count, int(parameters.number("EVENT:USED")))
    minutes, seconds = stored[: 2 * count].reshape(-1, 2).T
    names, sides = parameters.texts("EVENT:LABELS", count), parameters.texts("EVENT:CONTEXTS", count)
    return [Event(time, name, side) for time, name, side in zip((60 * minutes + seconds).tolist(), names, sides)]


def _header_events(file: _File) -> list[Event]:
    """Older files keep up to 18 events in the header: their number in word 151, times from 153, labels from 199."""
    count = file.words[150]
    if not 0 < count <= _MOST_HEADER_EVENTS:
        return []
    width = 4 if file.words[149] == _LONG_EVENT_LABELS else 2
    times = file.processor.floats(file.content[2 * 152 : 2 * 152 + 4 * count]).tolist()
    labels = file.content[2 * 198 : _BLOCK]
    return [Event(time, decoded(labels[width * index :][:width])) for index, time in enumerate(times)]
