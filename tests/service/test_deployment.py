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
