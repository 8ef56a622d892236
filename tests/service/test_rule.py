"""A user's rule, in its real process."""

import os
import re
import subprocess
import sys
import textwrap
import time
from contextlib import closing
from pathlib import Path

import pytest

from rtgait.errors import InputError
from rtgait.service.rule.process import PastStride
from rtgait.service.rule.rule import ANSWER_S, Answer, RuleProcess

STRIDES = [PastStride(3.0, 40.0, 1.1), PastStride(4.0, 50.0, 1.2)]


def started(folder, text):
    path = folder / "my_rule.py"
    path.write_text(textwrap.dedent(text))
    rule = RuleProcess(path, "next_level")
    rule.start()
    return closing(rule)


def asked(rule, level=50.0):
    question = rule.ask([PastStride(4.0, level, 1.2)])
    answer = rule.answer(wait=True)
    assert answer.question == question and rule.answer() is None
    return answer


def test_it_gets_the_strides_in_another_process_and_may_print_and_keep_state(tmp_path, capfd):
    (tmp_path / "gains.py").write_text("GAIN = 2")
    text = """
        import os
        from gains import GAIN
        calls = []
        def next_level(strides):
            print("thinking")
            calls.append(1)
            if len(calls) == 2:
                return os.getpid()
            return strides[-1].level + GAIN * (5 - strides[0]["outcome"]) + strides[-1].seconds
        """
    with started(tmp_path, text) as rule:
        assert rule.answer() is None and "from gains" in rule.source
        assert rule.ask(STRIDES) == 1
        assert rule.answer(wait=True) == Answer(1, pytest.approx(55.2), None)
        assert asked(rule).level not in (None, os.getpid())
    printed = capfd.readouterr()
    assert printed.out == "" and printed.err.count("thinking") == 2


NONSENSE = {
    "float('nan')": "returned nan; it must return the next level",
    "-float('inf')": "returned -inf",
    "10 ** 400": "returned 1000",
    "'30'": "returned '30'",
    "None": "returned None",
    "True": "returned True",
    "[30]": "returned [30]",
    "30j": "returned 30j",
    "'long\\n' * 10**6": "returned 'long",
    "1 / 0": "raised ZeroDivisionError at line 4: division by zero",
    "sys.exit(3)": "called exit at line 4",
    "input()": "raised EOFError at line 4",
    "next_level(strides)": "raised RecursionError",
}


def test_nonsense_is_named_and_the_next_answer_counts(tmp_path):
    cases = ", ".join(f"lambda: {text}" for text in NONSENSE)
    text = f"import sys\n\ndef next_level(strides):\n    return [{cases}, lambda: 30][int(strides[-1].level)]()"
    with started(tmp_path, text) as rule:
        for index, cause in enumerate(NONSENSE.values()):
            _, level, error = asked(rule, index)
            assert level is None and error.startswith(f"the rule my_rule.py:next_level {cause}")
            assert len(error) < 400 and "\n" not in error
        assert asked(rule, len(NONSENSE))[1:] == (30.0, None)


def test_a_number_of_numpy_comes_as_a_plain_one(tmp_path):
    with started(tmp_path, "import numpy\ndef next_level(strides): return numpy.float32(2.5)") as rule:
        level = asked(rule).level
    assert level == 2.5 and type(level) is float


@pytest.mark.parametrize(("end", "cause"), [("os._exit(3)", "exit status 3"), ("os.kill(os.getpid(), 9)", "Killed")])
def test_a_dead_rule_is_named_at_every_question(tmp_path, end, cause):
    with started(tmp_path, f"import os\ndef next_level(strides): {end}") as rule:
        assert "has died" in asked(rule).error
        rule._child.process.wait()
        assert re.search(f"has died.*{cause}", asked(rule).error)


def test_a_stale_answer_is_never_taken_for_a_later_question(tmp_path):
    text = f"""
        import os, time
        def next_level(strides):
            while not os.path.exists({str(tmp_path / "go")!r}):
                time.sleep(0.005)
            return strides[-1].level
        """
    with started(tmp_path, text) as rule:
        began_s = time.monotonic()
        assert "did not answer within 0.5 s" in asked(rule, 1).error
        assert time.monotonic() - began_s >= ANSWER_S
        rule.ask([PastStride(0, 2, 1)])
        rule.ask([PastStride(0, 3, 1)])
        question, level, error = rule.answer()
        assert (question, level) == (2, None) and "when the next stride ended" in error
        (tmp_path / "go").touch()
        assert rule.answer(wait=True) == Answer(3, 3.0, None)


def test_an_answer_that_is_fetched_late_has_expired(tmp_path):
    with started(tmp_path, "def next_level(strides): return 1") as rule:
        rule.ask(STRIDES)
        time.sleep(ANSWER_S + 0.05)
        assert rule.answer().level is None
        assert asked(rule).level == 1


def test_a_rule_that_hangs_never_makes_the_caller_wait_and_is_ended(tmp_path):
    with started(tmp_path, "def next_level(strides):\n    while True: pass") as rule:
        child, answers = rule._child, []
        began_s = time.monotonic()
        for _ in range(1000):
            rule.ask(STRIDES * 50)
            answers.append(rule.answer())
        assert time.monotonic() - began_s < 1000 / 60 / 4 and child.backlog == 0
        assert [answer[:2] for answer in answers if answer][:999] == [(number, None) for number in range(1, 1000)]
    assert child.process.poll() is not None


def test_a_rule_that_hangs_does_not_outlive_a_killed_daemon(tmp_path):
    (tmp_path / "my_rule.py").write_text("def next_level(strides):\n    while True: pass")
    daemon = f"""
        import os
        from rtgait.service.rule.rule import RuleProcess
        rule = RuleProcess({str(tmp_path / "my_rule.py")!r}, "next_level")
        rule.start()
        rule.ask([])
        print(rule.answer(wait=True).error, flush=True)
        os.kill(os.getpid(), 9)
        """
    # The rule holds the same standard error, so this returns only once the rule has gone too.
    command = [sys.executable, "-c", textwrap.dedent(daemon)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=Path(__file__).parents[2])
    assert done.returncode == -9 and "did not answer" in done.stdout


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("def nextlevel(strides): pass", "is not a function of that file; its functions: 'nextlevel'"),
        ("def next_level(strides, gain): pass", "must take one argument"),
        ("def next_level(strides) pass", r"cannot be loaded: its file raised SyntaxError: .*line 1"),
        ("\nimport no_such_library", "raised ModuleNotFoundError at line 2: No module named 'no_such_library'"),
        ("import os; os._exit(0)", "its file ended the process"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_at_the_start(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"the rule my_rule.py:next_level .*{cause}"):
        started(tmp_path, text)


def test_a_file_that_is_missing_or_never_loads_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"none\.py: the rule's file cannot be read: No such file"):
        RuleProcess(tmp_path / "none.py", "next_level").start()
    monkeypatch.setattr("rtgait.service.rule.rule._START_S", 0.5)
    with pytest.raises(InputError, match=r"has not loaded in 0\.5 s"):
        started(tmp_path, "import time; time.sleep(60)")
