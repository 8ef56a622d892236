import configparser
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.wire import WireDevice
from rtgait.rig.registry import STIMULATORS
from rtgait.rig.tables import DaemonSettings
from rtgait.service import off
from tests.support import ROOT, cli, unavailable, write_toml

RULES = (ROOT / "deploy" / "70-rtgait.rules").read_text()
UNIT = configparser.ConfigParser(interpolation=None)
UNIT.read(ROOT / "systemd" / "rtgait.service")
SERVICE = UNIT["Service"]


def install(root, *flags):
    return subprocess.run(
        ["bash", ROOT / "deploy" / "install.sh", "--root", root, *flags], capture_output=True, text=True, check=True
    )


def test_systemd_accepts_the_units(tmp_path):
    tool = shutil.which("systemd-analyze") or unavailable("systemd-analyze")
    for unit in (ROOT / "systemd").iterdir():
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/rtgait/current/bin/rtgait", sys.executable))
    result = subprocess.run([tool, "verify", "--man=no", *tmp_path.iterdir()], capture_output=True, text=True)
    assert result.returncode == 0 and "rtgait" not in result.stderr + result.stdout


def test_the_unit_comes_up_disarmed_and_has_no_hardening_that_would_break_it():
    settings = [
        line for line in (ROOT / "systemd" / "rtgait.service").read_text().splitlines() if not line.startswith("#")
    ]
    breaking = (
        "--arm",
        "PrivateDevices",
        "ProtectClock",
        "MemoryDenyWriteExecute",
        "RestrictRealtime",
        "SystemCallFilter",
    )
    assert not [line for line in settings for word in breaking if word in line]


def test_a_missing_device_is_tried_again_for_ever_and_a_bad_configuration_is_not(tmp_path):
    def is_retried(result):
        return str(result.status) not in ["0", *SERVICE["RestartPreventExitStatus"].split()]

    source = {"kind": "bitalino", "port": str(tmp_path / "absent"), "inputs": {"tibialis": "A1"}}
    config = write_toml(tmp_path / "rig.toml", {"source": source, "stimulator": {"kind": "none"}})
    _, *as_the_unit, _ = shlex.split(SERVICE["ExecStart"])
    missing = cli(*as_the_unit, config)
    assert is_retried(missing) and "source_unavailable" in missing.err
    assert SERVICE["Restart"] == "on-failure" and UNIT["Unit"]["StartLimitIntervalSec"] == "0"
    assert cli("run", config).status == 2  # By hand, a wrong port is bad input.
    config.write_text("[source]")
    assert not is_retried(cli(*as_the_unit, config))


def test_the_unit_allows_every_priority_that_a_configuration_may_ask_for():
    assert int(SERVICE["LimitRTPRIO"]) >= DaemonSettings.model_json_schema()["properties"]["priority"]["maximum"]


def test_systemd_signals_the_daemon_alone_so_that_the_recorder_outlives_it():
    """`make vm-check` shows it happening."""
    assert SERVICE["KillMode"] == "process"


@pytest.mark.parametrize("kind", sorted(STIMULATORS.keys() - {"none", "nidaq"}))
def test_systemd_gives_off_the_time_to_try_a_silent_stimulator_to_the_end(kind, tmp_path):
    class Deaf(WireDevice):
        def receive(self, data, now):
            pass

    python_starts_s, clock = 10, VirtualClock()
    with Deaf(clock) as device, pytest.raises(DeviceError, match=device.port):
        values = {"stimulator": {"kind": kind, "port": device.port}}
        STIMULATORS[kind].off_switch(values, tmp_path, clock).switch_off()
    ending_a_daemon_s = off.ANSWER_S + sum(patience_s for _, patience_s in (off.WAITING, *off.ENDING))
    assert clock.now() > 0
    assert python_starts_s + ending_a_daemon_s + off.TRIES * clock.now() < float(SERVICE["TimeoutStopSec"])


def test_an_upgrade_replaces_unedited_udev_rules_and_says_when_edited_ones_are_behind(tmp_path):
    install(tmp_path, "--no-python")
    rules, shipped = tmp_path / "etc/udev/rules.d/70-rtgait.rules", tmp_path / "opt/rtgait/70-rtgait.rules"
    for path in (rules, shipped):
        path.write_text("an earlier release's")
    assert "rules differ" not in install(tmp_path, "--no-python").stdout and rules.read_text() == RULES
    rules.write_text("the lab's")
    assert "rules differ" not in install(tmp_path, "--no-python").stdout
    shipped.unlink()
    assert "rules differ" in install(tmp_path, "--no-python").stdout
    assert (rules.read_text(), shipped.read_text()) == ("the lab's", RULES)


def test_the_installer_runs_twice_upgrades_and_uninstalls_without_touching_the_labs_files(tmp_path):
    root = tmp_path / "a root"
    install(root, "--no-python")
    unit, rules = root / "etc/systemd/system/rtgait.service", root / "etc/udev/rules.d/70-rtgait.rules"
    unit.write_text("old")
    kept = [root / "etc/rtgait/rig.toml", rules]
    for path in kept:
        path.write_text("the lab's")
    install(root, "--no-python")
    assert unit.read_text() == (ROOT / "systemd" / "rtgait.service").read_text()
    for _ in range(2):
        install(root, "--uninstall")
    assert {path: path.read_text() for path in root.rglob("*") if not path.is_dir()} == dict.fromkeys(kept, "the lab's")


def udev_name(rules, usb_device):
    """The name that the rules give to the serial port of a USB device with these attributes."""
    device = {"SUBSYSTEM": "tty", "KERNEL": "ttyACM0"} | usb_device
    for rule in rules.splitlines():
        name = re.search(r'ENV{RTGAIT_NAME}="([\w-]+)"', rule)
        conditions = re.findall(r'(?:ATTRS{)?(\w+)}?=="([^"]*)"', rule)
        if name and all(device.get(key) in wanted.split("|") for key, wanted in conditions):
            return name[1]
    return None


@pytest.mark.parametrize(
    ("name", "placeholder", "usb_id", "by"),
    [
        ("pulsepal", "PULSE-PAL-2-USB-PORT", "2341:003e", "KERNELS"),  # It has no serial number.
        ("pulsepal", "PULSE-PAL-3-SERIAL-NUMBER", "16c0:0483", "serial"),
        ("stimjim", "STIMJIM-SERIAL-NUMBER", "16c0:0483", "serial"),
        ("p24", "P24-SERIAL-NUMBER", "0483:5740", "serial"),
        ("spikerbox", "SPIKERSHIELD-USB-PORT", "2341:0043", "KERNELS"),
        ("interlock", "INTERLOCK-USB-PORT", "2341:0043", "KERNELS"),
        ("interlock", "INTERLOCK-USB-PORT", "1a86:7523", "KERNELS"),
    ],
)
def test_a_udev_rule_that_is_filled_in_names_its_device_and_not_its_twin(name, placeholder, usb_id, by):
    rules = RULES.replace(placeholder, "1-2")
    device = dict(zip(("idVendor", "idProduct"), usb_id.split(":")))
    assert udev_name(rules, device | {by: "1-2"}) == name and udev_name(rules, device | {by: "1-3"}) is None
