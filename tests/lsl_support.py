"""The real pylsl, kept on loopback: by default it broadcasts. Tests get the library from here and nowhere else."""

import os
import subprocess
import sys
import uuid
from contextlib import contextmanager
from pathlib import Path

import numpy as np

CONFIGURATION = Path(__file__).with_name("lsl_loopback.cfg").resolve(strict=True)
os.environ["LSLAPICFG"] = str(CONFIGURATION)  # It is read once, at the first call, and child processes inherit it.

import pylsl  # noqa: E402

_SENDER = """
import sys, time, numpy, pylsl
name, rate_hz, path, *labels = sys.argv[1:]
samples, rate_hz = numpy.load(path), float(rate_hz)
info = pylsl.StreamInfo(name, "EMG", samples.shape[1], rate_hz, str(samples.dtype), name)
info.set_channel_labels(labels)
outlet = pylsl.StreamOutlet(info)
print(outlet.get_info().session_id(), flush=True)
outlet.wait_for_consumers(60)
began, chunk = time.monotonic(), max(1, round(rate_hz / 200))
for first in range(0, len(samples), chunk):
    time.sleep(max(0, began + (first + chunk) / rate_hz - time.monotonic()))
    outlet.push_chunk(samples[first : first + chunk])
sys.stdin.read()
"""


def unique_name():
    return uuid.uuid4().hex[:12]


@contextmanager
def sender(folder, samples, rate_hz, labels):
    """Another process that sends the samples in real time, once someone listens. Gives its name and the process."""
    name, path = unique_name(), folder / "sent.npy"
    np.save(path, np.ascontiguousarray(samples))
    command = [sys.executable, "-c", _SENDER, name, str(rate_hz), str(path), *labels]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().strip() == "rtgait-tests"
            yield name, process
        finally:
            process.kill()


__all__ = ["pylsl", "sender", "unique_name"]
