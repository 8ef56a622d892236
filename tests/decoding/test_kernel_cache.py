import importlib.util

import pytest

SOURCE = "from rtgait.decoding.engine.stage import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"


def started(folder):
    """The kernel as a new process would find it."""
    spec = importlib.util.spec_from_file_location("tests.support", folder / "doubling.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.twice


def flipped(data):
    return data[: len(data) // 3] + bytes([data[len(data) // 3] ^ 255]) + data[len(data) // 3 + 1 :]


@pytest.fixture
def cached(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "doubling.py").write_text(SOURCE)
    assert started(tmp_path)(2) == 4
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:100], flipped], ids=["empty", "cut", "flip"])
def test_a_damaged_cache_is_compiled_again_and_mended(cached, suffix, damage):
    [path] = cached.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    first, second = started(cached), started(cached)
    assert first(21) == 42 and not first.stats.cache_hits
    assert second(21) == 42 and second.stats.cache_hits


def test_code_for_other_types_is_never_run(cached):
    assert started(cached)(0.25) == 0.5
    for_integers, for_floats = sorted(cached.glob("__pycache__/*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert started(cached)(0.25) == 0.5


def test_a_cache_that_cannot_be_written_is_done_without(cached):
    [index] = cached.glob("__pycache__/*.nbi")
    index.unlink()
    index.mkdir()
    assert started(cached)(21) == 42
