"""Measure feedback on random simulated people with drop foot, and print the table of docs/feedback.md.

    python scripts/feedback.py --subjects 50

It exits with 1 if feedback misses one of its goals.
"""

import argparse
import sys

import numpy as np

from rtgait.analysis.foot_lift import CONDITIONS, SETTLED_BY, TARGET_DEG, Walk, three_conditions

_HEADINGS = (
    "Within 2 degrees at stride 5",
    "R.m.s. error after that, degrees: median (worst)",
    "Peak in the last 5 strides, degrees",
    "Largest overshoot, degrees",
    "Charge a stride, uC",
)


def figures(walks: list[Walk]) -> tuple[list[str], bool]:
    """One condition's cells, and whether it meets the goals."""
    peaks_deg = np.array([walk.peaks_deg for walk in walks])
    errors_deg = peaks_deg - TARGET_DEG
    near = np.abs(errors_deg[:, SETTLED_BY - 1]) <= 2
    rms_deg = np.sqrt(np.mean(errors_deg[:, SETTLED_BY:] ** 2, axis=1))
    cells = [
        f"{near.sum()} of {len(walks)}",
        f"{np.median(rms_deg):.1f} ({rms_deg.max():.1f})",
        f"{np.median(peaks_deg[:, -5:].mean(axis=1)):.1f}",
        f"{max(errors_deg.max(), 0):.1f}",
        f"{np.median([walk.charges_uc.mean() for walk in walks]):.0f}",
    ]
    return cells, bool(near.mean() >= 0.9 and rms_deg.max() <= 1 and errors_deg.max() <= 5)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--subjects", type=int, default=50)
    parser.add_argument("--first", type=int, default=2001, help="the first subject's number")
    parser.add_argument("--strides", type=int, default=40)
    arguments = parser.parse_args()
    results = []
    for subject in range(arguments.first, arguments.first + arguments.subjects):
        results.append(three_conditions(subject, arguments.strides))
        print(f"subject {subject}:", *figures([results[-1]["feedback"]])[0], sep="  ", file=sys.stderr)
    print("| Simulated |", " | ".join(_HEADINGS), "|\n|" + " --- |" * (1 + len(_HEADINGS)))
    for condition in CONDITIONS:
        print(f"| {condition.capitalize()} |", " | ".join(figures([each[condition] for each in results])[0]), "|")
    return 0 if figures([each["feedback"] for each in results])[1] else 1


if __name__ == "__main__":
    sys.exit(main())
