"""The messages of the ZMQ Interface plugin, from June 2022 on. Bytes only."""

import json
import math
import re
from typing import NamedTuple

import numpy as np

PORT = 5556
DATA, EVENT = b"DATA\0", b"EVENT\0"
TTL = 3
FIRST_NODE = 100
"""The GUI numbers its processors from here, in the order in which they are added."""
_UNITS = {"CH": "uV", "AP": "uV", "LFP": "uV", "AUX": "mV", "ADC": "V", "AI": "V"}


class Samples(NamedTuple):
    """One channel of one block: microvolts for an electrode, volts for an ADC."""

    message: int
    """Counts all messages, from 1 at each start of the acquisition."""
    stream: str
    rate_hz: float
    channel: int
    """From 0."""
    first: int
    values: np.ndarray
    name: str = ""
    """The plugin sends it since July 2025."""


class Edge(NamedTuple):
    """A TTL line has changed. It comes before the samples of its block."""

    message: int
    sample: int
    line: int
    """From 0."""
    high: bool
    node: int
    """The processor that made it. The plugin forwards those of every processor before it."""


def unit_of(channel_name: str) -> str:
    """Only a channel's name tells its unit. For a name that is not the GUI's own, it is ""."""
    match = re.search(r"(?:^|[^A-Za-z])(CH|AP|LFP|AUX|ADC|AI)\d+$", channel_name)
    return _UNITS[match[1]] if match else ""


def parse(parts: list[bytes]) -> Samples | Edge | None:
    """None for a spike or another event. ValueError for what the plugin would not send."""
    try:
        header = json.loads(parts[1])
        number, kind = int(header["message_num"]), header["type"]
        if kind == "data":
            content, values = header["content"], np.frombuffer(parts[2], "<f4")
            rate_hz = float(content["sample_rate"])
            if len(values) != content["num_samples"] or not 0 < rate_hz < math.inf:
                raise ValueError("its samples do not fit its header")
            channel, first = int(content["channel_num"]), int(content["sample_num"])
            name = str(content.get("channel_name", ""))
            return Samples(number, str(content["stream"]), rate_hz, channel, first, values, name)
        if kind == "event" and header["content"]["type"] == TTL:
            sample, node = int(header["content"]["sample_num"]), int(header["content"]["source_node"])
            return Edge(number, sample, parts[2][0], bool(parts[2][1]), node)
    except (LookupError, TypeError, OverflowError) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from None
    return None
