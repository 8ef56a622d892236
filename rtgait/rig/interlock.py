"""The optional interlock: building it, and checking it for `doctor`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from firmware_bridge.errors import DeviceError
from firmware_bridge.interlock.driver import FLASH_AGAIN, Interlock
from rtgait.rig.findings import Finding, port_findings
from rtgait.rig.wiring import EMULATOR, Wiring

if TYPE_CHECKING:
    from firmware_bridge.interlock.emulator import InterlockEmulator


class _EmulatedInterlock(Interlock):
    """An emulator in this process stalls with it. It must live through that time before it hears the next heartbeat."""

    def __init__(self, board: "InterlockEmulator") -> None:
        super().__init__(board.port, board.clock)
        self._board = board

    def beat(self, running: bool) -> None:
        self._board.catch_up()
        super().beat(running)


def build_interlock(wiring: Wiring) -> Interlock | None:
    """The driver, with its emulator if it has one. It opens no port."""
    settings = wiring.tables.interlock
    if settings is None:
        return None
    if settings.port != EMULATOR:
        return Interlock(str(wiring.path(settings.port)), wiring.clock)
    from firmware_bridge.interlock.emulator import InterlockEmulator

    wiring.interlock_emulator = board = wiring.plug_in(InterlockEmulator(wiring.clock))
    return _EmulatedInterlock(board)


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
        return
    if not interlock.bears_stalls:
        yield Finding("interlock firmware", "warning", "it latches a fault at every stall of the host", FLASH_AGAIN)
