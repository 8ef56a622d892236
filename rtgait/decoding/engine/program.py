"""All that happens to one frame's samples, as a list of kernels that can be joined into one compiled call.

A live frame finds the processor's caches cold. Passing some fifty arrays from Python to half a dozen kernels then costs
several times as much as the arithmetic. Joining stores the kernels' addresses and arguments once, in native form.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
from numba import literal_unroll, types
from numba.extending import intrinsic

from rtgait.decoding.engine.blanking import NO_SAMPLE, take_clean
from rtgait.decoding.engine.stage import Feed, Step, kernel

SAMPLE_TYPE, FLAG_TYPE = np.dtype(np.float32), np.dtype(np.bool_)
_FRAME = types.Array(types.float32, 2, "A", readonly=True), types.Array(types.boolean, 1, "A", readonly=True)


@intrinsic
def _write(_: Any, address: Any, room: Any, value: Any) -> Any:
    """Write the value at the address if it fits the room. Returns the bytes that it needs."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        size = context.get_constant(types.intp, context.get_abi_sizeof(args[2].type))
        with builder.if_then(builder.icmp_signed("<=", size, args[1])):
            builder.store(args[2], builder.inttoptr(args[0], args[2].type.as_pointer()))
        return size

    return types.intp(address, room, value), generate


@intrinsic
def _read(_: Any, address: Any, kind: Any) -> Any:
    """The value of this type that was written at the address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.inttoptr(args[0], context.get_value_type(signature.return_type).as_pointer()))

    return kind.instance_type(address, kind), generate


@kernel
def _store(address: int, room: int, value: Any) -> int:
    return _write(address, room, value)  # type: ignore[call-arg]


@kernel
def _run(address: int, kind: Any, samples: np.ndarray, blanked: np.ndarray, first: int, due: bool) -> int:
    stored: Any = _read(address, kind)  # type: ignore[call-arg]
    window, fresh, places, answer, steps, take = stored
    take(samples, blanked, first, window, fresh, places)
    if due:
        for step in literal_unroll(steps):
            step[1](*step[0])
        fresh[0] = 0
    return answer[0]


def _function_type(call: Any, arguments: Sequence[Any]) -> Any:
    return types.FunctionType(call.get_compile_result(types.void(*arguments)).signature)


def _entry(call: Any, *arguments: Any) -> Callable[..., int]:
    """The kernel compiled for these types. Calling it skips numba's check of the arguments."""
    entry: Callable[..., int] = call.compile(arguments)
    return entry


def is_frame(samples: np.ndarray, blanked: np.ndarray | None, channels: int) -> bool:
    """Whether `Program.run` can take these arrays as they are."""
    return (
        blanked is not None
        and samples.dtype is SAMPLE_TYPE
        and blanked.dtype is FLAG_TYPE
        and blanked.ndim == 1
        and samples.shape == (len(blanked), channels)
    )


class Program:
    """Blanks a frame's samples into a window and, when they are due, runs some steps on it."""

    def __init__(self, feed: Feed, steps: Sequence[Step], answer: np.ndarray) -> None:
        """`answer` is one integer that a step sets."""
        feed.places[:] = NO_SAMPLE
        self._window, self._fresh, self._places = feed.values, feed.fresh, feed.places
        self._steps, self._answer = tuple((args, call) for call, args, _ in steps), answer
        self.run: Callable[[np.ndarray, np.ndarray, int, bool], int] = self._one_by_one
        """Takes samples, their blanks, the first one's number and whether the steps are due. Returns the answer.

        Nothing checks the arrays: the caller must, as `is_frame` does.
        """

    def _one_by_one(self, samples: np.ndarray, blanked: np.ndarray, first: int, due: bool) -> int:
        take_clean(samples, blanked, first, self._window, self._fresh, self._places)
        if due:
            for args, call in self._steps:
                call(*args)
            self._fresh[0] = 0
        return int(self._answer[0])

    def join(self) -> None:
        """Make `run` one compiled call of the same kernels. Each new list of kernels takes a second to compile."""
        buffers = self._window, self._fresh, self._places, self._answer
        kinds = [numba.typeof(each) for each in buffers]
        steps = []
        for args, call in self._steps:  # In this order, because numba warns of a tuple that starts with a function.
            arguments = [numba.typeof(each) for each in args]
            steps.append(types.Tuple([types.Tuple(arguments), _function_type(call, arguments)]))
        take = _function_type(take_clean, [*_FRAME, types.intp, *kinds[:3]])
        kind = types.Tuple([*kinds, types.Tuple(steps), take])
        store, value = _entry(_store, types.intp, types.intp, kind), (*buffers, self._steps, take_clean)
        # The block borrows the arrays, which this object keeps alive, so `run` must not outlive the object.
        self._block = np.zeros(store(0, 0, value), dtype=np.uint8)
        store(self._block.ctypes.data, len(self._block), value)
        run = _entry(_run, types.intp, types.TypeRef(kind), *_FRAME, types.intp, types.boolean)
        self.run = partial(run, self._block.ctypes.data, None)
