import os

import pytest

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import Link


@pytest.fixture
def port():
    master, slave = os.openpty()
    yield os.ttyname(slave)
    os.close(master)
    os.close(slave)


def test_a_busy_port_a_missing_port_and_a_plain_file_are_refused(port, tmp_path):
    (tmp_path / "file").touch()
    holder = Link(port, "stimulator", VirtualClock())
    causes = {port: "another program holds it", tmp_path / "none": "does not exist", tmp_path / "file": "a serial port"}
    for path, cause in causes.items():
        with pytest.raises(DeviceError, match=cause) as raised:
            Link(str(path), "stimulator", VirtualClock())
        assert raised.value.fault == "stimulator_unavailable"
    holder.close()


def test_a_baud_rate_that_the_system_rejects_is_named_and_the_port_is_freed(port):
    with pytest.raises(DeviceError, match=f"cannot be set to {2**40} baud") as raised:
        Link(port, "source", VirtualClock(), baudrate=2**40)
    assert raised.value.fault == "source_unavailable"
    Link(port, "source", VirtualClock()).close()


def test_a_write_that_the_peer_never_takes_times_out(port):
    link = Link(port, "stimulator", VirtualClock())
    with pytest.raises(DeviceError, match="takes no more data"):
        link.write(bytes(2**20))
    link.close()
