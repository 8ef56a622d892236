"""What the steps of life_cycle.py use to work the guest and to look at it."""

import hashlib
import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

from firmware_bridge.clock import Clock
from firmware_bridge.pulsepal.emulator import PulsePalEmulator

PORT = Path("/dev/rtgait/pulsepal")
PATIENCE_S = 240  # Longer than the unit's TimeoutStartSec.


def sh(command, status=0):
    result = subprocess.run(command, shell=True, cwd="/", stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert result.returncode == status, f"`{command}` exited {result.returncode}, not {status}:\n{result.stdout}"
    return result.stdout.strip()


def unit(name):
    """One of systemd's properties of the service."""
    return sh(f"systemctl show --value --property={name} rtgait")


def journal():
    """The log since the service was last started, by hand or by systemd."""
    return sh(f"journalctl --sync; journalctl --output=cat _SYSTEMD_INVOCATION_ID={unit('InvocationID')}")


def wait_until(condition, what):
    give_up_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < give_up_s, f"gave up waiting until {what}"
        time.sleep(0.5)


def wait_for_state(state):
    wait_until(lambda: unit("SubState") == state, f"the service is in the state {state}")


def ask(command, **fields):
    """A command as a script would send it, which saves starting Python. Returns the status."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(10)
        client.connect("/run/rtgait/control.sock")
        client.sendall(json.dumps({"command": command, **fields}).encode() + b"\n")
        reply = json.loads(client.makefile("rb").readline())
    assert reply["ok"], reply
    return reply["status"]


def borrow_the_compiled_decoder():
    """Compiling it here takes many minutes. The signal watch is left for the service to compile."""
    (source,) = Path("/opt/rtgait/current").resolve().glob("lib/*/site-packages/rtgait/decoding")
    (compiled,) = Path("/srv/compiled").glob("decoding_*")
    cache = f"/var/cache/rtgait/decoding_{hashlib.sha1(bytes(source)).hexdigest()}"  # numba's name
    shutil.copytree(compiled, cache, dirs_exist_ok=True)  # An earlier start may have made it.
    sh("chown -R rtgait: /var/cache/rtgait && systemctl set-environment NUMBA_CPU_NAME=generic")


def recorder_of(daemon):
    children = Path(f"/proc/{daemon}/task/{daemon}/children").read_text().split()
    (recorder,) = (int(child) for child in children if b"recorder" in Path(f"/proc/{child}/cmdline").read_bytes())
    return recorder


def is_alive(process):
    return Path(f"/proc/{process}").exists()


class PulsePal(PulsePalEmulator):
    """An emulated stimulator that outlives the daemon, as a real one does."""

    def __init__(self):
        super().__init__(Clock())
        os.chmod(self.port, 0o660)

    def plug_in(self):
        # A device does not wait for the computer's only core.
        os.sched_setscheduler(self.thread.native_id, os.SCHED_FIFO, os.sched_param(90))
        shutil.chown(self.port, group="rtgait")
        PORT.parent.mkdir(exist_ok=True)
        PORT.symlink_to(self.port)

    def pull_out(self):
        PORT.unlink()

    def load_a_dangerous_program(self):
        with self.lock:
            self.click_joystick()
        assert not self.safe
