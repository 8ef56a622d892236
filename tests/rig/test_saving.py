"""`ctl save` changes the amplitudes and nothing else."""

import codecs
import tomllib

import pytest

from rtgait import InputError
from rtgait.rig.examples import EMULATED_RIG
from rtgait.rig.saving import save_amplitudes
from tests.bench_rig import BenchRig

TEXT = EMULATED_RIG.replace("maximum_ua = 200", "maximum_ua = 200  # µA, from Monday")
BLOCK = '[[block]]\nname = "a"\nseconds = 5\n'
SET = [
    {"name": "peroneal", "threshold_ua": 35.5, "maximum_ua": 180.0},
    {"name": "tibial", "threshold_ua": 30.0, "maximum_ua": 150.0},
]
"""As a daemon of the second release shows them, which may still be running after an upgrade."""


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    ],
)
def test_comments_line_ends_encoding_and_permissions_stay(saved, tmp_path):
    path = tmp_path / "rig.toml"
    path.write_bytes(saved(TEXT))
    path.chmod(0o640)
    assert save_amplitudes(path, SET) == [("peroneal", "threshold_ua", 40, 35.5), ("peroneal", "maximum_ua", 200, 180)]
    assert path.read_bytes() == saved(TEXT.replace("= 200", "= 180").replace("= 40", "= 35.5"))
    assert path.stat().st_mode & 0o777 == 0o640 and save_amplitudes(path, SET) == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT.replace('"tibial"', '"other"'), "no longer has the channels"),
        (TEXT + BLOCK + "maximum_ua = { peroneal = 190 }", "would not load: block 'a': .*at most its maximum_ua"),
        (TEXT + BLOCK + "channels.peroneal = { maximum_ua = 100, phase_width_us = 500 }", "more charge"),
        (TEXT.replace("output = 1", 'output = 1\nfeedback = { signal = "x", target = 1, start_ua = 190 }'), "start_ua"),
    ],
)
def test_a_file_that_no_longer_fits_is_left_alone(text, words, tmp_path):
    (path := tmp_path / "rig.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        save_amplitudes(path, SET)
    assert path.read_text() == text


def test_a_rhythm_that_was_set_is_saved_and_the_other_defaults_stay_out(tmp_path):
    text = TEXT + '[simulation]\nsignal = "emg"\n'
    (path := tmp_path / "rig.toml").write_text(text)
    with BenchRig(tomllib.loads(text) | {"daemon": {}}) as rig:
        channels = rig.ask("set", channel="tibial", pulse_hz=40, extend_ms=100)["status"]["channels"]
    assert save_amplitudes(path, channels) == [("tibial", "pulse_hz", None, 40), ("tibial", "extend_ms", None, 100)]
    with BenchRig(tomllib.loads(path.read_text()) | {"daemon": {}}) as rig:
        assert rig.status["channels"] == [channel | {"changed": []} for channel in channels]
