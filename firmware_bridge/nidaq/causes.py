"""NI-DAQmx errors as causes and what to do."""

from collections.abc import Iterator
from contextlib import contextmanager

import nidaqmx.errors

from firmware_bridge.errors import DeviceError

UNDERFLOWS = (-200290, -200621, -200018, -200016)
RESERVED = -50103
NO_SUCH_CHANNEL = -200170

_CAUSES = {
    (-200279,): ("source_overrun", "the host fell a whole buffer behind; take load off the machine"),
    (-200361, -200010): ("source_overrun", "the card's own memory overran; lower the rate or use another slot"),
    (-200284,): ("source_stalled", "no samples came; check the card and its sample clock"),
    (-201003, -88705): ("source_lost", "the card is absent or unpowered; check it with nilsdev"),
    (-88709, -88710): ("source_lost", "the card was removed or its task aborted; check its cable and power"),
    (-50405, -50808): ("source_lost", "a bus transfer failed; reseat the card or its cable"),
    (-50152,): ("source_error", "the driver reports a hardware fault; on Linux, try booting with iommu=off"),
    (-200220,): ("source_unavailable", "no card has this name; nilsdev lists them"),
    (NO_SUCH_CHANNEL,): (
        "source_unavailable",
        "the card has no such input or line; correct inputs or the trigger lines",
    ),
    (RESERVED,): ("source_unavailable", "another task holds the card; stop it, which may be a second rtgait"),
    (-89137,): ("source_unavailable", "another task holds the sample clock's route; stop it"),
    (-200077,): ("source_unavailable", "the card does not support a setting; check rate_hz, range_v and terminal"),
    (-200473,): ("source_error", "its task has stopped; start rtgait again"),
    UNDERFLOWS: ("source_error", "the trigger lines ran out of samples; take load off the machine"),
}
_OUTPUT_CAUSES = {
    (NO_SUCH_CHANNEL,): ("stimulator_unavailable", "the card has no such analog output; output 1 is ao0"),
    (-200077, -200332): (
        "stimulator_unavailable",
        "its outputs cannot give 10 V at 100 kHz; use an M or X Series card",
    ),
    (-200292,): ("stimulator_silent", "its outputs do not play what is written; check the card"),
}


def code_of(error: Exception) -> int:
    return int(getattr(error, "error_code", 0))


@contextmanager
def explained(device: str, role: str = "source") -> Iterator[None]:
    """`role` is "stimulator" for the analog outputs, and starts the name of each fault."""
    try:
        yield
    except (nidaqmx.errors.DaqNotFoundError, nidaqmx.errors.DaqNotSupportedError):
        raise DeviceError(
            f"{role}_unavailable", "the NI-DAQmx driver is not installed; run `python -m nidaqmx installdriver`"
        ) from None
    except nidaqmx.errors.Error as error:
        code = code_of(error)
        unknown = "source_error", f"{str(error).strip().partition(chr(10))[0]}; look the code up in NI's help"
        causes = [*(_OUTPUT_CAUSES.items() if role == "stimulator" else ()), *_CAUSES.items()]
        fault, cause = next((meaning for codes, meaning in causes if code in codes), unknown)
        raise DeviceError(fault.replace("source", role), f"{device}: {cause} (NI-DAQmx {code})") from None
