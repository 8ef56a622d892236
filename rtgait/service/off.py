"""Switching the stimulator off, whatever state the daemon, the model or the rest of the configuration is in."""

from contextlib import suppress
from pathlib import Path

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.pulsepal.driver import PulsePal
from firmware_bridge.sciencemode.driver import ScienceMode
from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.service.operator.client import request, socket_in
from rtgait.settings import read_toml


def off(config: PathLike) -> str:
    """Returns what was done."""
    with suppress(InputError):
        request(socket_in(config), "disarm", timeout_s=0.5)
        return "the running daemon is disarmed"
    table = read_toml(config).get("stimulator")
    kind, port = (table.get(key) if isinstance(table, dict) else None for key in ("kind", "port"))
    if kind == "none" or port == "emulator":
        return "there is no stimulator to switch off"
    known = kind in ("pulsepal", "rehamove3", "p24") and isinstance(port, str)
    require(known, f"{config}: [stimulator] needs its kind and port; switch the stimulator off by hand")
    # A daemon that hangs still holds the port's lock. One that runs takes these replies for a fault, and stops.
    where, clock = str(Path(config).parent / str(port)), Clock()
    for last in (False, False, True):
        driver = (PulsePal if kind == "pulsepal" else ScienceMode)(where, [], clock, exclusive=False)
        try:
            driver.open(high_voltage=False) if isinstance(driver, ScienceMode) else driver.open()
            break
        except DeviceError as error:
            if last or error.fault == "stimulator_unavailable":
                raise
        finally:
            driver.close()
    return f"every output of {port} is at zero"
