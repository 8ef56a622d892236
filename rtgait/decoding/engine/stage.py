"""What the stages of a decoder have in common.

A stage is a frozen dataclass of settings. `bind` checks them against the input buffer, allocates the
state and returns the one compiled call that a decision costs. Kernels do not check bounds, so `bind`
must refuse any shape that does not fit: a damaged model file ends there.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from rtgait.decoding.engine.kernel_cache import KernelCache
from rtgait.decoding.engine.progress import CompileProgress
from rtgait.errors import require

F = TypeVar("F", bound=Callable[..., Any])

event.register("numba:compile", CompileProgress())


def kernel(function: F) -> F:
    """Compile without the GIL and without numba's runtime, so that an allocation is a compile error."""
    return _compiled(function, False)


def summing_kernel(function: F) -> F:
    """The same, with sums reordered for SIMD. NaN and infinity keep their meaning.

    No loop may both store and sum. The compiler gives such a loop a second, scalar form for buffers that lie close
    together, and the rounding would then depend on where they were allocated.
    """
    return _compiled(function, {"reassoc", "contract", "nsz"})


def _compiled(function: F, fastmath: bool | set[str]) -> F:
    options: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": fastmath}
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # No cache folder is writable: compile at every start.
        compiled._cache = KernelCache(function)
    return cast(F, compiled)


class Feed(NamedTuple):
    values: np.ndarray
    """The buffer that the stage before fills."""
    fresh: np.ndarray
    """One integer: how many clean samples have come since the last decision."""
    fed_back: np.ndarray
    """One number, which a late stage leaves for an early one to read at the next decision."""
    places: np.ndarray
    """For each column of the window of samples, that sample's number. A jump in them is a blank."""
    ahead: np.ndarray
    """Two numbers that a last stage may set: the progress through the decided phase, and the seconds that remain."""

    @classmethod
    def of(cls, *shape: int) -> "Feed":
        fresh, places = np.zeros(1, dtype=np.int64), np.zeros(shape[-1], dtype=np.int64)
        return cls(np.zeros(shape), fresh, np.zeros(1), places, np.full(2, np.nan))


class Step(NamedTuple):
    kernel: Callable[..., Any]
    args: tuple[Any, ...]
    out: np.ndarray


class Stage(Protocol):
    def bind(self, feed: Feed) -> Step: ...


def shaped(array: np.ndarray, *shape: int, dtype: type = np.float64) -> np.ndarray:
    """A finite, contiguous copy of this shape, in which -1 stands for any positive length."""
    result: np.ndarray = np.array(array, dtype=dtype, order="C")
    fits = result.ndim == len(shape) and all(
        have == want or (want == -1 and have > 0) for have, want in zip(result.shape, shape)
    )
    require(fits, f"an array has the shape {result.shape} where {shape} is needed")
    require(np.isfinite(result).all(), "an array holds a value that is not a finite number")
    return result


def indices(array: np.ndarray, below: int, *shape: int) -> np.ndarray:
    """Like `shaped`, for integers from 0 up to but not including `below`."""
    result = shaped(array, *shape, dtype=np.int64)
    require(((result >= 0) & (result < below)).all(), f"an index lies outside 0 to {below - 1}")
    return result.astype(np.uint32)


def bind_all(stages: Sequence[Stage], feed: Feed) -> list[Step]:
    steps = []
    for stage in stages:
        steps.append(stage.bind(feed))
        feed = feed._replace(values=steps[-1].out)
    return steps


def run_rows(stages: Sequence[Stage], rows: np.ndarray) -> np.ndarray:
    """Pass rows through stages one after the other, as a live run would."""
    feed = Feed.of(*rows.shape[1:])
    steps = bind_all(stages, feed)
    result = np.empty((len(rows), *steps[-1].out.shape))
    for index, row in enumerate(rows):
        feed.values[...] = row
        for call, args, _ in steps:
            call(*args)
        result[index] = steps[-1].out
    return result
