"""An evaluation's summary in plain words."""

from typing import Any

from rtgait.errors import listing
from rtgait.sheet import Sheet

_FIGURES = {
    "preset": "preset",
    "decisions": "decisions scored",
    "accuracy": "accuracy: decisions that were right, %",
    "balanced_accuracy": "accuracy with each class counting equally, %",
    "mean_fold_accuracy": "accuracy with each tested part counting equally, %",
    "switches": "changes of class decided",
    "true_switches": "true changes of class",
    "switches_per_true": "changes decided for each true one",
    "rejected_share": "decisions rejected, %",
    "accepted_accuracy": "accepted decisions right, %",
    "vote_delay_ms": "delay added by the vote, ms",
    "whole_trial_accuracy": "whole trials right, %",
    "fit_percent": "fit to the phase number, %",
    "stride_fits_percent": "fit in each stride, %",
    "progress_error_share": "mean error of the place in the stride, % of a stride",
}


def about_the_data(seen: list[str] | None) -> tuple[str, str]:
    """What the test data may be called, and any warning, from the recordings that training saw too."""
    if seen is None:
        return "these recordings", "This model cannot tell whether it was trained on them, which would flatter it."
    if seen:
        warning = f"The model was trained on all or part of {listing(seen)}, which flatters it. Test on another walk."
        return "training data", warning
    return "unseen data", ""


def _steps(steps: dict[str, int], data: str) -> Sheet:
    rows = [
        [words, steps[key], 100 * steps[key] / steps["steps"] if steps["steps"] else None]
        for key, words in (("missed_steps", "missed steps"), ("false_bursts", "false bursts"))
    ]
    note = "A missed step gets no burst. A false burst lies wholly in stance, or is a second one in a swing."
    return Sheet(f"Of {steps['steps']} steps in {data}", ["", "count", "% of the steps"], rows, note)


def _bursts(bursts: dict[str, Any]) -> Sheet:
    rows = [
        ("strides", len(bursts["each"])),
        ("strides without a burst", bursts["missed"]),
        ("median distance from the target, ms", bursts["median_absolute_error_ms"]),
        ("90th percentile of that distance, ms", bursts["p90_absolute_error_ms"]),
        ("median lateness, ms", bursts["median_error_ms"]),
    ]
    note = "A stride without a burst counts as infinitely late. --json lists each burst."
    return Sheet(f"Bursts asked to start {bursts['aim']}", (), rows, note)


def _events(events: dict[str, dict[str, Any]]) -> Sheet:
    header = ["event", "found", "missed", "false", "mean delay, ms", "95th percentile, ms", "mean absolute, ms"]
    rows = [[name, *list(each.values())[:-1], 100 * each["share_of_phase"]] for name, each in events.items()]
    return Sheet("Events", [*header, "% of the phase"], rows, "A negative delay is an early decision.")


def _folds(folds: list[dict[str, Any]]) -> Sheet:
    rows = [[each["name"], 100 * each["accuracy"], *list(each.values())[2:]] for each in folds]
    return Sheet("Each tested part", ["tested on", "accuracy, %", "fit, %"][: len(folds[0])], rows)


def sheets_of(result: dict[str, Any]) -> list[Sheet]:
    figures = [
        (words, 100 * result[key] if key.endswith(("accuracy", "share")) else result[key])
        for key, words in _FIGURES.items()
        if key in result
    ]
    confusion = [[name, *row] for name, row in zip(result["classes"], result["confusion"])]
    data, warning = about_the_data(result["seen_in_training"])
    return [
        *([_steps(result, data)] if "steps" in result else []),
        Sheet(f"On {data}", (), figures, warning),
        *([_bursts(result["bursts"])] if "bursts" in result else []),
        *([_events(result["events"])] if result["events"] else []),
        Sheet("Confusion, in decisions", ["true \\ decided", *result["classes"]], confusion),
        *([_folds(result["folds"])] if len(result["folds"]) > 1 else []),
    ]
