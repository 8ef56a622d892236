"""Whole visits in a browser, from `rtgait new` to the report."""

import csv
import json
import re

import pytest
from playwright.sync_api import expect

from tests.console.at_the_console import SLOW_MS, console, copy_of, edit
from tests.console.browser import DESKTOP, MARKUP, PHONE, assert_laid_out, page_in, refusal
from tests.support import cli, cli_json, until

pytestmark = pytest.mark.xdist_group("browser")

SUBJECT = f"../{MARKUP}"


def shorten(rig):
    rig["experiment"]["repeats"] = 1
    for block in rig["block"]:
        block["strides"] = 3


def give_a_whole_burst(channel):
    """On a busy machine a burst can lose pulses, and the operator then asks again."""
    button, result = channel.get_by_role("button", name="Test burst"), channel.locator(".result")
    for _ in range(5):
        button.click()
        expect(result).to_contain_text(re.compile("pulses of up to|No whole burst"))
        expect(button).to_be_enabled()
        if "No whole burst" not in result.inner_text():
            return
        channel.page.wait_for_timeout(1000)


def find_amplitudes(operator, typed):
    """One burst on each channel, whose current becomes its maximum."""
    expect(operator.page.locator(".channel")).to_have_count(len(typed))
    for channel, maximum in zip(operator.page.locator(".channel").all(), typed):
        channel.get_by_label("Test current", exact=True).fill(maximum)
        give_a_whole_burst(channel)
        expect(channel.locator(".result")).to_contain_text(f"pulses of up to {maximum}")
        channel.get_by_role("button", name="Use last burst").last.click()
        channel.get_by_label("Threshold").fill("0")
        channel.get_by_role("button", name="Confirm").click()
        expect(channel.locator(".verdict")).to_have_text("✓ Confirmed")
    operator.go_on("Next: walk")


def end_and_read_the_report(operator):
    operator.go_on("Next: end the visit")
    operator.press("End the visit")
    link = operator.page.locator("#latest").get_by_role("link", name="Read the report of walk 1")
    expect(link).to_be_visible(timeout=SLOW_MS)
    operator.sees("NOT RUNNING")
    assert_laid_out(operator.page)
    with operator.page.expect_popup() as opened:
        link.click()
    expect(opened.value.locator("body")).to_contain_text("pulses", ignore_case=True)
    opened.value.close()


def maxima_ua(operator):
    return [channel["maximum_ua"] for channel in operator.ask_daemon()["channels"]]


@pytest.mark.parametrize(
    ("name", "sizes", "typed", "found_ua", "lowered_ua"),
    [
        ("drop-foot", (PHONE, DESKTOP), ["24"], [24_000], [23_000]),
        ("rat-cuff", (DESKTOP, PHONE), ["180", "130"], [180, 130], [170, 130]),
    ],
    ids=["drop-foot", "rat-cuff"],
)
def test_two_visits_of_one_subject(template, browser, tmp_path, name, sizes, typed, found_ua, lowered_ua):
    folder = copy_of(template(name), tmp_path)
    edit(folder / "calibration.toml", lambda recipe: recipe.update(seconds=10))
    edit(folder / "rig.toml", shorten)
    rig_text = (folder / "rig.toml").read_text()

    with page_in(browser, sizes[0]) as page, console(folder, page) as operator:
        operator.start()
        own_ua = maxima_ua(operator)
        operator.begin(SUBJECT)
        operator.press("Record and train")
        expect(page.locator("#job")).to_contain_text("s left")
        page.reload()
        operator.go_on("Next: amplitudes")
        find_amplitudes(operator, typed)
        assert maxima_ua(operator) == found_ua
        operator.press("Blocks")
        expect(page.locator("#context")).to_contain_text("2 blocks to run")
        operator.arm()
        operator.button("Lower the maximum").first.click()
        until(lambda: maxima_ua(operator) == lowered_ua)
        operator.note(MARKUP)
        expect(page.locator("#context")).to_contain_text("All blocks have run")
        operator.sees("DISARMED")
        assert not page.locator("main img[src=x]").count()
        end_and_read_the_report(operator)

    with page_in(browser, sizes[1]) as page, console(folder, page) as operator:
        operator.start()
        operator.press(SUBJECT)
        operator.go_on("Next: calibrate")
        operator.press("Use the calibration of visit 1")
        operator.go_on("Next: amplitudes")
        expect(page.locator(".offer").first).to_contain_text("Visit 1")
        operator.open("walk")
        expect(page.locator("#walk-text")).to_contain_text("Not every amplitude is confirmed")
        assert maxima_ua(operator) == own_ua and not operator.button("Arm…").count()
        operator.open("amplitudes")
        operator.confirm_the_offers()
        assert maxima_ua(operator) == lowered_ua
        operator.arm()
        armed_at = operator.ask_daemon()
        until(lambda: operator.ask_daemon()["decoders"][0]["strides"] > armed_at["decoders"][0]["strides"] + 2)
        operator.stop()
        end_and_read_the_report(operator)

    assert [event["text"] for event in operator.events("mark")] == [MARKUP]
    assert len(operator.events("test")) == len(typed) and len(operator.events("arm")) == 2
    assert (folder / "rig.toml").read_text() == rig_text and list(tmp_path.iterdir()) == [folder]
    visits = [json.loads(file.read_text()) for file in sorted(folder.glob("visits/*/visit.json"))]
    assert [(visit["subject"], visit["number"]) for visit in visits] == [(SUBJECT, 1), (SUBJECT, 2)]
    assert cli("summarize", folder, "-o", tmp_path / "study.csv").status == 0
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text("utf-8-sig").splitlines()))
    assert {(row["subject"], row["visit"]) for row in rows if float(row["charge_uc"])} == {
        (SUBJECT, "1"),
        (SUBJECT, "2"),
    }


@pytest.mark.parametrize("name", ["drop-foot", "rat-cuff"])
def test_the_doctor_passes_a_new_folder_as_it_is(template, name):
    findings = cli_json("doctor", template(name) / "rig.toml")["findings"]
    assert {each["check"]: each["level"] for each in findings}["model"] == "ok"


def test_new_overwrites_nothing_and_console_needs_a_rig(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "is not empty" in refusal("new", "drop-foot", tmp_path)
    assert "is a file" in refusal("new", "drop-foot", tmp_path / "notes.txt")
    assert "drop-foot" in refusal("new", "dropfoot", tmp_path / "rig")
    assert "rtgait new" in refusal("console", tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.slow
def test_devices_that_no_model_fits_are_started_for_recording_and_calibrated(template, page, tmp_path):
    folder = copy_of(template("drop-foot"), tmp_path)
    edit(folder / "rig.toml", lambda rig: rig["source"].update(inputs={"left_heel": "I1"}))
    (folder / "calibration.toml").write_text('seconds = 8\n[[train]]\nflags = ["--preset", "switch"]\n')
    with console(folder, page) as operator:
        operator.press("Check and start")
        expect(page.locator("#findings")).to_contain_text("Problem: model")
        operator.press("Start for recording only")
        operator.go_on("Next: subject")
        operator.begin("P01")
        operator.press("Record and train")
        operator.go_on("Next: amplitudes")
        assert operator.ask_daemon()["stimulator"] == "rehamove3"
    (kept,) = folder.glob("rig.model.*.old")
    assert kept.read_bytes() == (template("drop-foot") / "rig.model").read_bytes()
