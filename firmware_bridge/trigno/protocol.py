"""The Trigno Control Utility's commands and rows. Bytes only.

Delsys publishes no source for this server. These facts come from other people's clients.
"""

import numpy as np

COMMAND_PORT = 50040
EMG_PORT = 50043
LEGACY_EMG_PORT = 50041
"""For the sensors from before the Avanti."""
SENSORS = 16
FRAME_S = 0.0135
END = b"\r\n\r\n"
GREETING = "Delsys Trigno System Digital Protocol"
STOPPED = "STOPPED"

_ROW_BYTES = 4 * SENSORS


def rate_hz(*, upsample: bool, legacy: bool) -> float:
    """With backwards compatibility on. The reply to `MAX SAMPLES EMG?` is wrong then, so it is never asked."""
    rows_per_frame = 27 if upsample else 26 if legacy else 15
    return round(rows_per_frame / FRAME_S, 6)


def packet(text: str) -> bytes:
    return text.encode("ascii") + END


def split_packets(data: bytes) -> tuple[list[str], bytes]:
    """The whole packets' texts, and what is left."""
    *packets, rest = data.split(END)
    return [each.decode("ascii", "replace").strip() for each in packets], rest


def split_rows(data: bytes) -> tuple[np.ndarray, bytes]:
    """The whole rows, in volts, and what is left. Nothing marks where a row begins, so no byte may be dropped."""
    whole = len(data) - len(data) % _ROW_BYTES
    return np.frombuffer(data[:whole], "<f4").reshape(-1, SENSORS), data[whole:]
