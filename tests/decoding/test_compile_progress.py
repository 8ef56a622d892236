"""A first start says that it is compiling, and a later one says nothing."""

import itertools
import logging

import numba
import pytest
from numba.core import event

from rtgait.decoding.engine.progress import CompileProgress, log
from rtgait.decoding.engine.stage import kernel


def double(value):
    return 2 * value


@pytest.fixture
def said(caplog, monkeypatch):
    monkeypatch.setattr(log, "disabled", False)
    caplog.set_level(logging.INFO, log.name)
    return caplog


def test_only_time_in_the_compiler_counts_and_it_is_told_every_few_seconds(said):
    progress = CompileProgress(iter([0, 0.5, 100, 100.6, 101, 104, 106, 107]).__next__)
    progress.on_start(None)
    progress.on_end(None)
    progress.on_start(None)
    assert not said.messages
    for step in progress.on_start, progress.on_end, progress.on_start, progress.on_end, progress.on_end:
        step(None)
    assert "kept for later" in said.messages[0] and said.messages[1:] == ["compiling: 3 functions done in 6 s"]


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_kernel_is_told_of_when_it_is_compiled_and_not_when_it_is_loaded(said, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with event.install_listener("numba:compile", CompileProgress(itertools.count(step=10).__next__)):
        assert kernel(double)(21) == 42 and said.messages
        said.clear()
        assert kernel(double)(21) == 42 and not said.messages
