"""Trying mutants against the tests. pytest starts once, and each mutant gets a fork of it."""

import gc
import os
import resource
import signal
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import coverage
import pytest

from mutation.making import Mutant

_SLOWER = 5
_SPARE_CPU_S = 0.5
"""A test that takes this many times its usual processor time, and this much more, is in an endless loop."""
_BLOCKED_S = 60
_MEMORY_BYTES = 4 * 2**30
_FAILED, _NOT_APPLIED = 1, 2


class Trials:
    """A pytest plugin. It runs the tests unchanged, notes the lines that each reaches, and then calls `work`."""

    def __init__(self, paths: Sequence[str], work: Callable[["Trials"], None]) -> None:
        self._paths, self._work = paths, work
        self._items: dict[str, pytest.Item] = {}
        self._cpu_s: dict[str, float] = {}
        self._tests_by_line: dict[str, dict[int, list[str]]] = defaultdict(dict)
        self._in_fork = False

    def tests_reaching(self, mutant: Mutant) -> list[str]:
        """The quickest first."""
        by_line = self._tests_by_line[mutant.path]
        tests = {test for line in mutant.lines for test in by_line.get(line, ()) if test in self._items}
        return sorted(tests, key=self._cpu_s.__getitem__)

    def check_forking(self) -> None:
        """A test that cannot pass in a fork would seem to kill every mutant."""
        if test := self.first_to_fail(None, list(self._items)):
            raise RuntimeError(f"{test} fails in a fork with no mutant; leave it out")

    def first_to_fail(self, mutant: Mutant | None, tests: Sequence[str]) -> str | None:
        """The test that fails, hangs or crashes with this mutant, or None if all pass."""
        receiver, sender = os.pipe()
        child = os.fork()
        if not child:
            self._try(mutant, tests, sender)
        os.close(sender)
        with os.fdopen(receiver, "rb") as pipe:
            begun = len(pipe.read())
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == -signal.SIGINT:
            raise KeyboardInterrupt
        if status == _NOT_APPLIED or (status and not begun):
            raise RuntimeError(f"{mutant.name if mutant else 'the unchanged code'} could not be tried")
        return tests[begun - 1] if status else None

    def _try(self, mutant: Mutant | None, tests: Sequence[str], sender: int) -> NoReturn:
        status = _NOT_APPLIED
        try:
            self._in_fork = True
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
            if mutant:
                mutant.apply()
            status = _FAILED
            for test in tests:
                os.write(sender, b".")
                signal.setitimer(signal.ITIMER_PROF, _SLOWER * self._cpu_s[test] + _SPARE_CPU_S)
                signal.alarm(_BLOCKED_S)
                self._run(self._items[test])
            status = 0
        finally:
            os._exit(status)

    def _run(self, item: pytest.Item) -> None:
        item.ihook.pytest_runtest_protocol(item=item, nextitem=None)

    def pytest_collection(self) -> None:
        from hypothesis import Phase, settings  # pytest must be the first to import it.

        # That a property fails is enough. Looking for its smallest example takes long.
        settings.register_profile("mutants", settings.default, phases=[Phase.explicit, Phase.generate])
        settings.load_profile("mutants")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[Any]) -> None:
        if self._in_fork and call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(_FAILED)

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self) -> tuple[str, str, str] | None:
        return ("", "", "") if self._in_fork else None  # A fork prints no dots.

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self._items = {item.nodeid: item for item in session.items}
        lines = coverage.Coverage(data_file=None, include=list(self._paths), config_file=False)
        with lines.collect():
            for test, item in self._items.items():
                lines.switch_context(test)
                began_s = time.process_time()
                self._run(item)
                self._cpu_s[test] = time.process_time() - began_s
        for path in self._paths:
            self._tests_by_line[path] = lines.get_data().contexts_by_lineno(os.path.abspath(path))
        if not session.testsfailed:
            gc.collect()
            gc.freeze()  # Or each fork copies all memory as it collects.
            self._work(self)
        return True
