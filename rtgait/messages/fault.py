"""How trouble is named."""

from typing import NamedTuple


class Fault(NamedTuple):
    """Trouble that stops stimulation until an operator resets it. An alarm has the same form, and stops nothing."""

    name: str
    message: str
    """The cause, and what to do."""


class Refused(Exception):
    """The gate's state or its limits do not allow this command."""
