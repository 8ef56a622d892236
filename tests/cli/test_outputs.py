"""No output replaces an input, or a file of another kind."""

import gzip
import shutil

import pytest

import rtgait
from tests.support import ROOT, cli, model, refusal, walk

pytestmark = pytest.mark.xdist_group("emg-gait")


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.xdf").write_bytes(gzip.decompress((ROOT / "tests/fixtures/v1/session.xdf.gz").read_bytes()))
    shutil.copy("a.xdf", "b.xdf")
    shutil.copy("a.xdf", "session.csv")
    rtgait.write_csv(walk("emg-gait").cut(0, 9000), "walk.csv")
    shutil.copy("walk.csv", "other.csv")
    rtgait.save_model(model("emg-gait"), "rig.model")
    (tmp_path / "rig.toml").write_text("# The only copy.\n")
    (tmp_path / "photo.png").write_bytes(b"\xff\xd8 a camera's")
    return tmp_path


@pytest.mark.parametrize(
    "words",
    [
        "train --preset emg-gait -o a.xdf b.xdf",
        "train --preset emg-gait -o other.csv walk.csv",
        "train --preset emg-gait -o rig.toml walk.csv",
        "train --adapt rig.model -o ./rig.model walk.csv",
        "evaluate --preset emg-gait --report a.xdf b.xdf",
        "evaluate --preset emg-gait --report other.csv walk.csv",
        "compare --report other.csv walk.csv",
        "replay --report a.xdf b.xdf",
        "export b.xdf -o session.csv",
        "simulate --seconds 1 -o rig.toml",
        "simulate --seconds 1 -o new.csv --angle rig.model",
        "simulate --seconds 1 -o new.csv --angle ./new.csv",
        "inspect walk.csv --plot photo.png",
    ],
)
def test_a_command_refuses_to_lose_a_file(lab, words):
    before = {path: path.read_bytes() for path in lab.iterdir()}
    assert "would be lost" in refusal(*words.split())
    assert {path: path.read_bytes() for path in lab.iterdir()} == before


def test_the_functions_refuse_too(lab):
    with pytest.raises(rtgait.InputError, match="is a session"):
        rtgait.save_model(model("emg-gait"), "a.xdf")
    with pytest.raises(rtgait.InputError, match="is a model"):
        rtgait.write_csv(walk("emg-gait"), "rig.model")


@pytest.mark.parametrize(
    "words",
    [
        "simulate --seconds 1 --signal emg -o new.txt",
        "simulate --seconds 1 --signal emg -o new.csv.gz",
        "export a.xdf -o new.edf",
        "export a.xdf -o new.bdf",
        "replay a.xdf --report new.htm",
        "inspect walk.csv --plot new.svg",
        "inspect walk.csv --plot new.pdf",
    ],
)
@pytest.mark.slow
def test_an_output_replaces_its_own_kind_and_an_empty_file(lab, words):
    (lab / words.split()[-1]).touch()
    assert [cli(*words.split()).status for _ in range(2)] == [0, 0]
