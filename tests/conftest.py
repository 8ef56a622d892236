import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--rig", help="the configuration of a real rig for tests/hil/test_bench.py; it will stimulate")
    parser.addoption("--dummy-load", type=float, help="the resistor, in ohms, that is all the real rig drives")


@pytest.fixture
def bench():
    """Makes a BenchRig from the arguments of `settings`."""
    from contextlib import ExitStack

    from tests.bench_rig import BenchRig, settings

    with ExitStack() as stack:
        yield lambda *arguments, **tables: stack.enter_context(BenchRig(settings(*arguments, **tables)))
