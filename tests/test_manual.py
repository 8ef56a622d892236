"""The manual names everything that a user can meet, its links resolve, and its tutorial runs."""

import argparse
import ast
import csv
import importlib
import os
import re
import runpy
import signal
import subprocess
import sys
import typing
from pathlib import Path

import pytest

from rtgait.cli.main import COMMANDS
from rtgait.rig.registry import SOURCES, STIMULATORS
from rtgait.rig.tables import Tables
from rtgait.settings import Settings
from rtgait.signals.signal_watch import _MESSAGES, QUALITIES
from tests.bench_rig import BenchRig, settings
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)
FAMILIES = "source|stimulator|interlock|signal"


def subcommands(parser):
    actions = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    return [name for action in actions for name in action.choices]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_in_the_manual(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"rtgait.cli.{command}").configure(parser)
    assert f"rtgait {command}" in MANUAL
    assert [name for name in subcommands(parser) if not re.search(rf"({command} |`){name}\b", MANUAL)] == []


def keys_of(table):
    for key, field in table.model_fields.items():
        yield key
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Settings):
                yield from keys_of(kind)


def test_every_key_of_the_configuration_and_the_status_is_in_the_manual():
    keys = {key for table in (Tables, *SOURCES.values(), *STIMULATORS.values()) for key in keys_of(table)}
    with BenchRig(settings()) as bench:
        keys |= set(bench.status)
    assert len(keys) > 100 and sorted(key for key in keys if not re.search(rf"`\[*{key}\]*`|\b{key} = ", MANUAL)) == []


def test_the_reference_of_keys_is_what_the_definitions_generate():
    reference = runpy.run_path(str(ROOT / "scripts/configuration_reference.py"))["reference"]()
    assert (ROOT / "docs/configuration.md").read_text() == reference, "run python scripts/configuration_reference.py"


def trouble_names():
    """The first argument of whatever makes a fault, and the names that are put together from a device's role."""
    names = {f"signal_{QUALITIES[quality]}" for quality in _MESSAGES} | {"burst_incomplete"}
    names |= {
        f"{role}_{end}" for role in ("source", "stimulator", "interlock") for end in ("unavailable", "silent", "lost")
    }
    for path in [*(ROOT / "rtgait").rglob("*.py"), *(ROOT / "firmware_bridge").rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            first = next(iter(node.args if isinstance(node, ast.Call) else getattr(node, "elts", ())), None)
            if isinstance(first, ast.Constant) and isinstance(first.value, str):
                made = isinstance(node, ast.Call) and ast.unparse(node.func) in ("Fault", "DeviceError")
                if made or re.fullmatch(rf"({FAMILIES})_[a-z_]+", first.value):
                    names.add(first.value)
    return names - {"stimulator_in_service"}  # A key of the status.


def test_every_fault_and_alarm_is_in_the_troubleshooting_table_and_no_other():
    listed = set(re.findall(r"`([a-z_]+)`", (ROOT / "docs/troubleshooting.md").read_text()))
    names = trouble_names()
    assert len(names) > 35 and names - listed == set()
    assert {name for name in listed if re.match(rf"({FAMILIES})_", name)} <= names


def without_code(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", without_code(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_resolves_and_every_page_is_in_the_readme(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", without_code(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        broken += [link] * (not target.exists() or bool(anchor and anchor not in anchors(target)))
    assert broken == []
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text()


def follow(tutorial, folder, daemon_ends_before):
    """Run a tutorial's commands as its reader would, with the daemon running beside them. Return their output."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    options = {"cwd": folder, "env": environment, "text": True}
    daemon, printed = None, []
    try:
        for commands in re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / tutorial).read_text(), re.S):
            if commands == "rtgait run rig.toml\n":
                daemon = subprocess.Popen(commands.split(), **options)
                continue
            if commands.startswith(daemon_ends_before):
                daemon.send_signal(signal.SIGINT)
                assert daemon.wait(60) == 0
            result = subprocess.run(["bash", "-ec", commands], capture_output=True, timeout=400, **options)
            assert result.returncode == 0, (commands, result.stdout, result.stderr)
            printed.append(result.stdout)
    finally:
        if daemon:
            daemon.kill()
            daemon.wait()
    return printed


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_first_experiment_runs_from_its_first_line_to_its_table(tmp_path):
    printed = follow("first-experiment.md", tmp_path, daemon_ends_before="rtgait blocks")
    assert re.search(r"--blank-ms [7-9](\.5)? --pulse-hz 60", "".join(printed)), printed
    assert "closed loop" in printed[-1] and "sham" in printed[-1]
    assert "maximum_ua = 150" in (text := (tmp_path / "rig.toml").read_text()) and "# The gain of your" in text
    blocks = [row["block"] for row in rows_of(tmp_path / "strides.csv")]
    assert min(blocks.count("closed loop"), blocks.count("sham")) >= 14


def test_the_drop_foot_tutorial_runs_from_its_first_line_to_its_table(tmp_path):
    follow("drop-foot.md", tmp_path, daemon_ends_before="rtgait summarize")
    rows = {row["block"]: row for row in rows_of(tmp_path / "study.csv") if row["subject"] == "P01"}
    assert float(rows["stimulation"]["charge_uc"]) > 0 and float(rows["sham"]["charge_uc"]) == 0
    assert int(rows["stimulation"]["strides"]) >= 3 and int(rows["sham"]["strides"]) >= 3
