import re
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT


def install(root, *flags):
    return subprocess.run(
        ["bash", ROOT / "deploy" / "install.sh", "--root", root, *flags], capture_output=True, text=True, check=True
    )


def test_systemd_accepts_the_units(tmp_path):
    tool = shutil.which("systemd-analyze") or pytest.skip("systemd-analyze is not installed")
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
    rules = (ROOT / "deploy" / "70-rtgait.rules").read_text().replace(placeholder, "1-2")
    device = dict(zip(("idVendor", "idProduct"), usb_id.split(":")))
    assert udev_name(rules, device | {by: "1-2"}) == name and udev_name(rules, device | {by: "1-3"}) is None
