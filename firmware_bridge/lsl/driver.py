"""A stream of Lab Streaming Layer, in the sender's own units, which are free text."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from firmware_bridge.amplifier import Received
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.gaps import no_samples, with_gaps
from firmware_bridge.lsl.library import load_pylsl
from firmware_bridge.lsl.stamps import StampJump, Stamps

_SEARCHES_S = (1.0, 3.0)
_REPLY_S = 2.0
_BUFFER_S = 10
"""Beyond it, the library drops the oldest samples without a sign."""
_MOST_SAMPLES = 8192
_SPELLINGS = {
    "V": r"V|[vV]olts?",
    "mV": r"mV|[mM]illi[vV]olts?",
    "uV": r"[u\u00b5\u03bc]V|[mM]icro[vV]olts?",
    "deg/s": r"(deg(rees?)?|\u00b0)/s(ec(ond)?)?|dps",
    "m/s2": r"m/s(\^?2|\u00b2|/s)",
}


def _plain_unit(text: str) -> str:
    """The usual symbol for a unit that a sender has spelt out. Any other text stays as it is."""
    return next((unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, text.strip())), text)


class LslInlet:
    """Each of `inputs` is a channel's label, or its number from 1. `pylsl` may be a stand-in for the library."""

    def __init__(self, name: str, inputs: Sequence[int | str], clock: Clock, pylsl: Any = None) -> None:
        self._name, self._inputs, self._clock, self._pylsl = name, inputs, clock, pylsl
        self._inlet: Any = None
        self.rate_hz = 0.0
        self.host = ""
        self.units: list[str] = []

    def _error(self, fault: str, cause: str) -> DeviceError:
        return DeviceError(fault, f"the LSL stream {self._name!r} {cause}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except self._pylsl.util.TimeoutError:
            raise self._error("source_silent", "does not answer; check its program and the firewalls") from None
        except self._pylsl.util.LostError:
            raise self._error("source_lost", "has gone or was restarted; check its program and the network") from None
        except RuntimeError as error:
            raise self._error("source_error", f"failed in liblsl ({error}); restart its program") from None

    def open(self) -> None:
        """Find the stream and read its description. The search takes a second, so an open inlet is kept."""
        if self._inlet is not None:
            return
        try:
            self._connect()
        except DeviceError:
            self.close()
            raise

    def _connect(self) -> None:
        self._pylsl = pylsl = self._pylsl or load_pylsl()
        with self._explained():
            # With recovery, a restarted sender would be joined without a word, and a dead one would hang each pull.
            self._inlet = pylsl.StreamInlet(self._find(), max_buflen=_BUFFER_S, recover=False, as_numpy=True)
            info = self._inlet.info(_REPLY_S)  # Otherwise the first pull would fetch it, with no time limit.
        if info.channel_format() == pylsl.cf_string or not info.nominal_srate() > 0:
            raise self._error("source_unavailable", "holds markers or has no regular rate; name the amplifier's stream")
        self.rate_hz, self.host, count = float(info.nominal_srate()), info.hostname(), info.channel_count()
        labels = (info.get_channel_labels() or [])[:count]
        self._columns = [self._column(each, labels, count) for each in self._inputs]
        if len(set(self._columns)) < len(self._columns):
            raise self._error("source_unavailable", "has one channel for two of the inputs; correct inputs")
        units = dict(enumerate(info.get_channel_units() or []))
        self.units = [_plain_unit(units.get(column) or "") for column in self._columns]

    def _find(self) -> Any:
        streams = []
        for seconds in _SEARCHES_S:
            streams = self._pylsl.resolve_streams(seconds)
            named = [stream for stream in streams if stream.name() == self._name]
            if len(named) > 1:
                hosts = ", ".join(sorted(stream.hostname() for stream in named))
                raise self._error("source_unavailable", f"is sent more than once (by {hosts}); rename or stop one")
            if named:
                return named[0]
        seen = ", ".join(sorted({repr(stream.name()) for stream in streams})) or "none"
        raise self._error("source_unavailable", f"was not found (streams seen: {seen}); start it, or correct name")

    def _column(self, wanted: int | str, labels: list[str | None], count: int) -> int:
        if isinstance(wanted, int):
            if not 1 <= wanted <= count:
                raise self._error("source_unavailable", f"has the channels 1 to {count}, not {wanted}; correct inputs")
            return wanted - 1
        if labels.count(wanted) != 1:
            have = ", ".join(map(repr, labels)) or "none"
            cause = f"has {labels.count(wanted)} channels labelled {wanted!r} (labels: {have})"
            raise self._error("source_unavailable", f"{cause}; give another label, or a number from 1")
        return labels.index(wanted)

    def start(self) -> None:
        self._stamps = Stamps(self.rate_hz)
        with self._explained():
            self._inlet.open_stream(_REPLY_S)

    def receive(self, wanted: int, until: float) -> Received:
        with self._explained():
            timeout_s, least = max(0.0, until - self._clock.now()), min(max(wanted, 1), _MOST_SAMPLES)
            chunk, stamps_s = self._inlet.pull_chunk(timeout_s, _MOST_SAMPLES, min_samples=least)
        if not len(stamps_s):
            return no_samples(len(self._columns))
        try:
            places = np.cumsum(self._stamps.lost_before(stamps_s) + 1) - 1
        except StampJump as jump:
            cause = f"jumped by {jump.args[0]:.1f} s, so it was paused or restarted; start rtgait again"
            raise self._error("source_restarted", cause) from None
        samples = np.full((places[-1] + 1, len(self._columns)), np.nan, dtype=np.float32)
        with np.errstate(over="ignore"):
            samples[places] = chunk[:, self._columns]
        return with_gaps(samples)  # Some senders mark their own losses with NaN too.

    def close(self) -> None:
        inlet, self._inlet = self._inlet, None
        if inlet is not None:
            inlet.close_stream()
