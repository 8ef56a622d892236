"""`ctl save` changes the amplitudes and nothing else."""

import codecs

import pytest

from rtgait import InputError
from rtgait.rig.examples import EMULATED_RIG
from rtgait.rig.saving import save_amplitudes

TEXT = EMULATED_RIG.replace("maximum_ua = 200", "maximum_ua = 200  # µA, from Monday")
SET = [
    {"name": "peroneal", "threshold_ua": 35.5, "maximum_ua": 180.0},
    {"name": "tibial", "threshold_ua": 30.0, "maximum_ua": 150.0},
]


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
        (TEXT + '[[block]]\nname = "a"\nseconds = 5\nmaximum_ua = { peroneal = 190 }\n', "would not load"),
    ],
)
def test_a_file_that_no_longer_fits_is_left_alone(text, words, tmp_path):
    (path := tmp_path / "rig.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        save_amplitudes(path, SET)
    assert path.read_text() == text
