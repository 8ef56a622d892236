"""The thread that waits for frames and finishes them."""

import threading
from collections.abc import Callable
from typing import Self

_JOIN_S = 3.0
"""Every source gives up within this."""
_JOIN_CALLBACK_S = 0.2
"""A user's callback may never return, and holds no device."""


class AcquisitionThread:
    """Runs the frames, so that the main thread can hear commands and end the run while a source hangs.

    A frame is finished in the thread that read it: waking another would take as long as deciding does.
    """

    def __init__(self, work: Callable[[], None], in_callback: Callable[[], bool]) -> None:
        self._work, self._in_callback = work, in_callback
        self._ended = threading.Event()
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="acquisition", daemon=True)

    def _run(self) -> None:
        try:
            self._work()
        except BaseException as error:  # The main thread must hear of it, to stop the outputs.
            self._error = error
        self._ended.set()

    def ended(self, timeout_s: float) -> bool:
        """Wait this long for the work to end. Raises what it raised."""
        ended = self._ended.wait(timeout_s)
        if self._error:
            raise self._error
        return ended

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.join(_JOIN_CALLBACK_S if self._in_callback() else _JOIN_S)
