"""The MATLAB files that Delsys, LabChart, Spike2 and AcqKnowledge export. Each column keeps its path as an alias."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtgait.errors import require
from rtgait.recordings.formats.clocks import rate_of, stated_rate
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table

Content = dict[str, Any]


def _texts(value: Any) -> list[str]:
    """The rows of a matrix of characters, or the cells of an array of them."""
    rows = value if isinstance(value, list) else np.atleast_1d(value).tolist()
    return [row.strip(" \0") if isinstance(row, str) else "" for row in rows]


def _at_least(count: int, value: Any) -> list[str]:
    """Texts of which there must be so many. From a version 4 file, a column of single letters arrives as one word."""
    texts = _texts(value)
    return list(texts[0]) if len(texts) == 1 < count else texts


def _text(value: Any) -> str:
    return "".join(_texts(value))


def _rows(matrix: Any, count: int) -> np.ndarray:
    """A matrix with a row for each of `count` channels, whichever way it was saved."""
    array = np.atleast_2d(matrix)
    return array if len(array) == count else array.T


def _is_delsys(content: Content) -> bool:
    return {"Channels", "Fs", "Data"} <= content.keys() and np.size(content["Fs"]) == len(_texts(content["Channels"]))


def _delsys(table: Table, content: Content, options: ReadOptions) -> None:
    """Each row of `Data` has its own rate, and the slower rows are filled up with zeros."""
    names = _texts(content["Channels"])
    rates = [stated_rate(table.name, float(rate)) for rate in np.atleast_1d(content["Fs"])]
    data = _rows(content["Data"], len(names))
    require(len(data) == len(names), f"{table.name}: names {len(names)} channels that 'Data' lacks; export it again")
    starts = np.broadcast_to(_rows(content["Time"], len(names))[:, 0] if "Time" in content else 0.0, len(names))
    for index, (name, rate_hz, values) in enumerate(zip(names, rates, data)):
        filled = np.flatnonzero(np.nan_to_num(values))
        length = max(round(len(values) * rate_hz / max(rates)), filled[-1] + 1 if len(filled) else 0)
        table.add(name, Column(values[:length], rate_hz, float(starts[index]), aliases=(f"Data.{index + 1}",)))


def _is_labchart(content: Content) -> bool:
    return {"data", "datastart", "dataend", "titles", "samplerate", "tickrate"} <= content.keys()


def _labchart(table: Table, content: Content, options: ReadOptions) -> None:
    """All samples lie in one vector. The other variables have a row for each channel and a column for each block."""
    titles = _at_least(np.size(content["datastart"]) // np.size(content["tickrate"]), content["titles"])

    def matrix(key: str, default: float = 0.0) -> np.ndarray:
        values = content.get(key, np.full(np.size(content["datastart"]), default))
        return np.reshape(values, (len(titles), -1))

    firsts, lasts = matrix("datastart").astype(int), matrix("dataend").astype(int)
    require(lasts.max() <= np.size(content["data"]), f"{table.name}: is cut short; export it again")
    block = table.choose_block(np.where(firsts > 0, lasts - firsts + 1, 0).max(axis=0).tolist(), options.block)
    units = _at_least(int(matrix("unittextmap").max()), content.get("unittext", ""))
    for index, title in enumerate(titles):
        if firsts[index, block] < 1:  # The channel was off in this block.
            continue
        rate_hz = stated_rate(table.name, float(matrix("samplerate")[index, block]))
        values = content["data"][firsts[index, block] - 1 : lasts[index, block]].astype(np.float64)
        values = (values + matrix("scaleoffset")[index, block]) * matrix("scaleunits", 1.0)[index, block]
        start_s = -float(matrix("firstsampleoffset")[index, block]) / rate_hz
        unit = int(matrix("unittextmap")[index, block])
        table.add(title, Column(values, rate_hz, start_s, unit=units[unit - 1] if unit > 0 else "", aliases=("data",)))
    placed = np.reshape(content.get("com", []), (-1, 5))
    comments = _at_least(int(placed[:, 4].max(initial=0)), content.get("comtext", ""))
    for _, in_block, tick, _, comment in placed:
        if in_block == block + 1:
            tick_hz = np.atleast_1d(content["tickrate"])[block]
            table.events.append(Event(float(tick / tick_hz), comments[int(comment) - 1]))


def _is_spike2_wave(value: Any) -> bool:
    return isinstance(value, dict) and {"title", "interval", "values"} <= value.keys() and "codes" not in value


def _is_spike2(content: Content) -> bool:
    return any(map(_is_spike2_wave, content.values()))


def _spike2(table: Table, content: Content, options: ReadOptions) -> None:
    """A struct for each channel: a waveform with its interval, or events with their times."""
    for key, channel in content.items():
        if not isinstance(channel, dict) or "title" not in channel:
            continue
        title = _text(channel["title"]) or key
        if _is_spike2_wave(channel):
            values = np.atleast_1d(channel["values"])
            if values.dtype.kind == "i":  # Exported as the converter's counts.
                values = values * float(channel.get("scale", 1.0)) + float(channel.get("offset", 0.0))
            column = Column(values, rate_of(table.name, float(channel["interval"])), float(channel.get("start", 0.0)))
            column.unit, column.aliases = _text(channel.get("units", "")), (f"{key}.values",)
            table.add(title, column)
        elif "times" in channel:
            times = np.atleast_1d(channel["times"]).tolist()
            table.events += [Event(time, name) for time, name in zip(times, _spike2_names(channel, title, len(times)))]


def _spike2_names(channel: Content, title: str, count: int) -> list[str]:
    if count and len(texts := _texts(channel.get("text", []))) == count:
        return [text or title for text in texts]
    for key in ("codes", "level"):
        if count and key in channel:
            return [f"{title} {int(code)}" for code in _rows(channel[key], count)[:, 0]]
    return [title] * count


def _is_acqknowledge(content: Content) -> bool:
    return {"data", "isi", "isi_units", "labels"} <= content.keys()


def _acqknowledge(table: Table, content: Content, options: ReadOptions) -> None:
    require(_text(content["isi_units"]) == "ms", f"{table.name}: its rows do not step in time; save the waveforms")
    names = _texts(content["labels"])
    units = _texts(content.get("units", [""] * len(names)))
    rate_hz = rate_of(table.name, float(content["isi"]) / 1000)
    for index, (name, unit, values) in enumerate(zip(names, units, _rows(content["data"], len(names)), strict=True)):
        path = f"data.{index + 1}" if len(names) > 1 else "data"
        table.add(name, Column(values, rate_hz, unit=unit, aliases=(path,)))


EXPORTS: tuple[tuple[Callable[[Content], bool], Callable[[Table, Content, ReadOptions], None]], ...] = (
    (_is_delsys, _delsys),
    (_is_labchart, _labchart),
    (_is_spike2, _spike2),
    (_is_acqknowledge, _acqknowledge),
)
