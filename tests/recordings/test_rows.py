"""What pandas is given to read."""

import pytest

from rtgait.recordings.formats.rows import _Pieces


@pytest.mark.parametrize("size", [1, 4, 100])
def test_a_read_gives_no_more_than_was_asked_and_loses_nothing(size):
    """With more, the time to read a file grows with the square of its length."""
    file = _Pieces(iter(["1,2\n3,4\n5,6\n", "7,8\n"]))
    parts = list(iter(lambda: file.read(size), ""))
    assert "".join(parts) == "1,2\n3,4\n5,6\n7,8\n" and max(map(len, parts)) <= size
