"""The optional interlock: building it, and checking it for `doctor`."""

from collections.abc import Iterator

from firmware_bridge.errors import DeviceError
from firmware_bridge.interlock.driver import Interlock
from rtgait.rig.findings import Finding, port_findings
from rtgait.rig.wiring import EMULATOR, Wiring


def build_interlock(wiring: Wiring) -> Interlock | None:
    """The driver, with its emulator if it has one. It opens no port."""
    settings = wiring.tables.interlock
    if settings is None:
        return None
    if settings.port != EMULATOR:
        return Interlock(str(wiring.path(settings.port)), wiring.clock)
    from firmware_bridge.interlock.emulator import InterlockEmulator

    wiring.interlock_emulator = board = wiring.plug_in(InterlockEmulator(wiring.clock))
    return Interlock(board.port, wiring.clock)


def interlock_findings(wiring: Wiring) -> Iterator[Finding]:
    """It only listens, so the relay stays open. A port that a daemon holds is left alone."""
    settings = wiring.tables.interlock
    if settings is None:
        return
    if settings.port != EMULATOR:
        found = list(port_findings("interlock", wiring.path(settings.port)))
        yield from found
        if found[0].level != "ok":
            return
    interlock = build_interlock(wiring)
    assert interlock
    try:
        yield Finding("interlock", "ok", interlock.check())
    except DeviceError as error:
        yield Finding.from_error("interlock", error)
