"""Switching the stimulator off, whatever state the daemon, the model or the rest of the configuration is in.

It succeeds only when nothing can fire: the daemon has confirmed that it is disarmed, or `off` has had the device to
itself and the device has confirmed that it is at zero.
"""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.frames import FRAME_S
from rtgait.messages.client import request, socket_in
from rtgait.rig.registry import STIMULATORS
from rtgait.rig.stimulator_kind import OffSwitch
from rtgait.service.marker import daemons_driving
from rtgait.settings import read_toml

ANSWER_S = 0.5
LAST_PULSE_S = 3 * FRAME_S
"""A card has two frames written ahead, and the loop writes zeros in the frame after the disarm."""
Pressure = tuple[int, float]
"""The signal for a daemon that holds the device, or 0 for none, and how long it then has to let go."""
WAITING: Pressure = (0, 0.8)
"""An armed daemon whose control process is deaf lets go by itself within a second, and goes on recording."""
ENDING: tuple[Pressure, ...] = ((signal.SIGTERM, 1.0), (signal.SIGKILL, 2.0))
TRIES = 3
"""The first messages may be eaten as the rest of one that a killed daemon left unfinished."""


def off(config: PathLike) -> str:
    """Returns what was done."""
    pressures = ENDING
    with suppress(InputError):
        socket = socket_in(config)
        pressures = (WAITING, *ENDING)
        status = request(socket, "disarm", timeout_s=ANSWER_S)
        # After a fault the daemon has let the stimulator go, and cannot tell what state it is in.
        if status.get("stimulator_in_service", True):
            time.sleep(LAST_PULSE_S)
            return "the running daemon is disarmed"
    switch = _switch_in(config)
    if switch is None:
        return "there is no stimulator to switch off"
    try:
        ended = _switch_off_past_any_daemon(switch, pressures)
    except DeviceError as error:
        raise DeviceError(error.fault, f"{error}. It is NOT known to be off: use its own switch") from None
    return f"every output of {switch.device} is at zero" + "; a daemon that did not answer was ended" * ended


def _switch_in(config: PathLike) -> OffSwitch | None:
    values = read_toml(config)
    table = values.get("stimulator")
    kind = table.get("kind") if isinstance(table, dict) else None
    require(
        isinstance(kind, str) and kind in STIMULATORS,
        f"{config}: [stimulator] names no known kind; switch the stimulator off by hand",
    )
    try:
        return STIMULATORS[str(kind)].off_switch(values, Path(config).absolute().parent, Clock())
    except InputError as error:
        raise InputError(f"{config}: {error}; switch the stimulator off by hand") from None


def _switch_off_past_any_daemon(switch: OffSwitch, pressures: tuple[Pressure, ...]) -> bool:
    """Returns whether a daemon had to be ended."""
    ended = was_held = False
    for number, patience_s in pressures:
        for daemon in daemons_driving(switch.identity) if number else ():
            with suppress(ProcessLookupError):
                os.kill(daemon, number)
                ended = True
        give_up_s = time.monotonic() + patience_s
        while time.monotonic() < give_up_s:
            # A dying daemon's mark can go a moment before its hold on the port does.
            was_held = was_held or ended or bool(daemons_driving(switch.identity))
            try:
                _confirmed_off(switch)
                return ended
            except DeviceError as error:
                if not (was_held and error.fault.endswith("_unavailable")):
                    raise
            time.sleep(0.05)
    _confirmed_off(switch)
    return ended


def _confirmed_off(switch: OffSwitch) -> None:
    for tries_left in reversed(range(TRIES)):
        try:
            switch.switch_off()
            return
        except DeviceError as error:
            if not tries_left or error.fault.endswith("_unavailable"):
                raise
