"""What the kinds of serial amplifier share."""

from collections.abc import Iterator

from rtgait.rig.findings import Finding, port_findings
from rtgait.rig.source_kind import WiredSourceKind
from rtgait.rig.wiring import EMULATOR, Wiring


class SerialSourceKind(WiredSourceKind):
    """An amplifier on a serial port."""

    port: str
    """The serial port."""

    @property
    def simulated(self) -> bool:
        return self.port == EMULATOR

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        if not self.simulated:
            yield from port_findings("source", wiring.path(self.port))
