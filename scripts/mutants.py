"""Mutation testing: make one small change at a time to the code that guards the subject, and see a test fail.

    python scripts/mutants.py [--resume] [PART_OF_A_PATH ...]

It fails if a mutant survives that scripts/mutation/harmless.toml does not explain, or if that file explains one that
does not survive. scripts/mutation/targets.toml says which tests bear on which module.

The changes are mutmut's. Its own runner is not used, because it passes over decorated functions, which the compiled
kernels and the properties are, and starts pytest anew for each mutant. Only functions are mutated, not constants.
"""

import argparse
import hashlib
import json
import os
import sys
import time
import tomllib
from collections import defaultdict
from glob import glob
from pathlib import Path

import pytest
from mutation.making import Mutant, mutants_of
from mutation.trying import Trials

TARGETS = Path("scripts/mutation/targets.toml")
HARMLESS = Path("scripts/mutation/harmless.toml")
VERDICTS = Path("mutants")


def tests_by_module(wanted: list[str]) -> dict[str, list[str]]:
    """A module takes the tests of the first pattern that it matches."""
    found: dict[str, list[str]] = {}
    for pattern, tests in tomllib.loads(TARGETS.read_text())["tests"].items():
        for path in sorted(glob(pattern, recursive=True)) or sys.exit(f"{TARGETS}: no module matches {pattern}"):
            found.setdefault(path, tests)
    return {path: tests for path, tests in found.items() if not wanted or any(part in path for part in wanted)}


def harmless_names() -> set[str]:
    names = set()
    for path, groups in tomllib.loads(HARMLESS.read_text()).items():
        for group in groups:
            if not group.get("why"):
                sys.exit(f"{HARMLESS}: a group of {path} does not say why it is harmless")
            names |= {f"{path} {mutant}" for mutant in group["mutants"]}
    return names


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def file_of(test: str) -> str:
    return test.partition("::")[0]


class Verdicts:
    """What earlier runs found for one module: each mutant's killer, or the files of tests that it survived.

    With `resume` a verdict stands while its function and its tests' file are unchanged. Otherwise it only tells which
    test to try first.
    """

    def __init__(self, path: str, test_files: list[str], resume: bool) -> None:
        self._file, self._resume = VERDICTS / f"{path}.jsonl", resume
        self._digests = {file: digest(Path(file).read_text()) for file in test_files}
        self._file.parent.mkdir(parents=True, exist_ok=True)
        lines = self._file.read_text().split("\n")[:-1] if self._file.exists() else []
        self._known = {verdict["name"]: verdict for verdict in map(json.loads, lines)}
        self._file.write_text("".join(json.dumps(verdict) + "\n" for verdict in self._known.values()))
        self._killers: dict[str, list[str]] = defaultdict(list)

    def survives(self, mutant: Mutant, trials: Trials) -> bool:
        known = self._known.get(mutant.name, {})
        tests = [test for test in trials.tests_reaching(mutant) if file_of(test) in self._digests]
        killer = known.get("killer")
        if self._resume and known.get("source") == digest(mutant.source):
            unchanged = {file for file, was in known["tests"].items() if self._digests.get(file) == was}
            if killer in tests and file_of(killer) in unchanged:
                return False
            if not killer:
                tests = [test for test in tests if file_of(test) not in unchanged]
        # A test that killed a neighbour is likely to kill this one too.
        likely = [test for test in (killer, *reversed(self._killers[mutant.function])) if test in tests]
        killer = trials.first_to_fail(mutant, list(dict.fromkeys([*likely, *tests]))) if tests else None
        if killer:
            self._killers[mutant.function].append(killer)
        verdict = {"name": mutant.name, "source": digest(mutant.source), "killer": killer, "tests": self._digests}
        with self._file.open("a") as file:
            print(json.dumps(verdict), file=file)
        return killer is None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("modules", nargs="*", metavar="PART_OF_A_PATH", help="only the modules whose path holds this")
    parser.add_argument("--resume", action="store_true", help="keep the verdicts on unchanged functions and tests")
    arguments = parser.parse_args()
    os.chdir(Path(__file__).parents[1])
    os.environ |= {"NUMBA_DISABLE_JIT": "1", "OMP_NUM_THREADS": "1"}  # A compiled kernel would ignore its mutants.
    modules = tests_by_module(arguments.modules) or parser.error(f"{TARGETS} lists no such module")
    harmless = {name for name in harmless_names() if not arguments.modules or name.split()[0] in modules}
    tried: list[str] = []
    survivors: list[str] = []

    def try_all(trials: Trials) -> None:
        print()
        if not arguments.resume:
            trials.check_forking()
        for path, test_files in modules.items():
            mutants, verdicts = mutants_of(path), Verdicts(path, test_files, arguments.resume)
            began_s = sum(os.times()[:4])
            alive = [mutant.name for mutant in mutants if verdicts.survives(mutant, trials)]
            tried.extend(mutant.name for mutant in mutants)
            survivors.extend(alive)
            if mutants:
                cpu_s = sum(os.times()[:4]) - began_s
                print(f"{path}: {len(mutants)} mutants, {len(alive)} survived, {cpu_s:.0f} s of processor time")
            for name in alive:
                if name not in harmless:
                    print(f"  no test notices {name.partition(' ')[2]}")
            sys.stdout.flush()

    began_s = time.monotonic()
    files = sorted({file for tests in modules.values() for file in tests})
    slow = ["-k", " and ".join(f"not {words}" for words in tomllib.loads(TARGETS.read_text())["too_slow"])]
    flags = ["-q", "-p", "no:cacheprovider", "-p", "no:unraisableexception", "-p", "no:faulthandler"]
    if pytest.main([*flags, *slow, *files], plugins=[Trials(list(modules), try_all)]):
        print("The run is incomplete: it was stopped, or the tests fail with no mutant.")
        return 2
    unexplained, stale = set(survivors) - harmless, harmless - set(survivors)
    for name in sorted(stale):
        print(f"{HARMLESS} lists a mutant that {'is killed' if name in tried else 'does not exist'}: {name}")
    print(
        f"{len(tried)} mutants in {time.monotonic() - began_s:.0f} s: {len(tried) - len(survivors)} killed, "
        f"{len(survivors) - len(unexplained)} harmless, {len(unexplained)} unexplained; {len(stale)} stale entries"
    )
    return 1 if unexplained or stale else 0


if __name__ == "__main__":
    sys.exit(main())
