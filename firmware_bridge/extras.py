"""Libraries that only some devices need."""

import importlib
from typing import Any

from firmware_bridge.errors import DeviceError


def library(module: str, extra: str, fault: str = "source_unavailable") -> Any:
    """Import it, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DeviceError(fault, f"{module} is not installed; run `pip install 'rtgait[{extra}]'`") from None
