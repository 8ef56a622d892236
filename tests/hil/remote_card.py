"""An emulated NI card that outlives the daemon: its calls come over a pipe.

python -m tests.hil.remote_card FD run rig.toml
"""

import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from unittest import mock

from nidaqmx.errors import DaqError

from rtgait.cli.main import main


def serve(card, connection):
    """Carry out the daemon's calls until it has gone."""
    with suppress(EOFError, OSError):
        while True:
            name, arguments = connection.recv()
            try:
                answer = getattr(card, name)(*arguments), None
            except DaqError as error:
                answer = None, error.error_code
            connection.send(answer)


class RemoteCard:
    """Stands in for the interpreter that would call NI's library."""

    def __init__(self, connection):
        self._connection, self._lock = connection, threading.Lock()

    def __getattr__(self, name):
        return lambda *arguments: self._call(name, arguments)

    def _call(self, name, arguments):
        with self._lock:
            self._connection.send((name, arguments))
            result, error_code = self._connection.recv()
        if error_code:
            raise DaqError("The emulated card failed.", error_code)
        if name == "read_analog_f64":
            arguments[-1][:] = result[0]
        return result


if __name__ == "__main__":
    with mock.patch("nidaqmx.utils._select_interpreter", return_value=RemoteCard(Connection(int(sys.argv[1])))):
        sys.exit(main(sys.argv[2:]))
