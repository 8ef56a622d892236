"""Getting frames to the loop."""

import queue
import threading
from collections.abc import Callable

from rtgait.sources.source import Frame, Overdue, Source


class Acquisition:
    """Reads in the loop's own thread. That suits a virtual clock, on which nothing else can run meanwhile."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def start(self) -> None:
        self._source.start()

    def next(self, timeout_s: float) -> Frame | None:
        """The next frame, or None at the end. Raises what the source raised, or queue.Empty if none has come."""
        return self._source.read()

    def stop(self) -> None:
        pass


class AcquisitionThread(Acquisition):
    """Reads in a thread of its own, so that the loop can hear commands while a source hangs."""

    def __init__(self, source: Source, prepare: Callable[[], object]) -> None:
        super().__init__(source)
        self._prepare = prepare
        self._frames: queue.SimpleQueue[Frame | BaseException | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._acquire, name="acquisition", daemon=True)
        self._stopping = False

    def _acquire(self) -> None:
        try:
            self._prepare()
            self._source.start()
            while not self._stopping and (item := self._read()):
                self._frames.put(item)
            self._frames.put(None)
        except BaseException as error:  # The loop must hear of it, to stop the outputs.
            self._frames.put(error)

    def _read(self) -> Frame | Overdue | None:
        try:
            return self._source.read()
        except Overdue as overdue:
            return overdue

    def start(self) -> None:
        self._thread.start()

    def next(self, timeout_s: float) -> Frame | None:
        item = self._frames.get(timeout=timeout_s)
        if isinstance(item, BaseException):
            raise item
        return item

    def stop(self) -> None:
        self._stopping = True
        if self._thread.ident:
            self._thread.join(3.0)
