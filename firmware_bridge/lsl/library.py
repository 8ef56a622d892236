"""Loading pylsl, which needs the native library liblsl."""

from typing import Any

from firmware_bridge.errors import DeviceError
from firmware_bridge.extras import library


def load_pylsl(fault: str = "source_unavailable") -> Any:
    try:
        return library("pylsl", "lsl", fault)
    except RuntimeError:
        raise DeviceError(fault, "pylsl cannot load liblsl; install liblsl, and put its path in PYLSL_LIB") from None
