"""Measuring a streaming source's link for `rtgait doctor`, and proposing `source.delay_ms`."""

import math
from collections.abc import Iterator

from firmware_bridge.errors import DeviceError
from rtgait.frames import BUDGET_S, FRAME_HZ
from rtgait.rig.findings import Finding
from rtgait.rig.source_kind import LONGEST_DELAY_MS
from rtgait.sources.stream import StreamSource

LISTEN_S = 3
_EVEN_S = BUDGET_S / 2
"""A link that bunches less than this leaves the loop half its budget, and needs no delay."""
_MARGIN = 1.2
"""A few seconds do not show a link's worst bunch."""
_ROUND_MS = 5


def _listen(source: StreamSource) -> tuple[float, float]:
    """How long the most delayed frame waited, and the share of samples that were lost."""
    source.delay_s, source.stimulating = 0.0, True
    try:
        source.open()
        source.start()
        waits_s, lost = [], 0
        for number in range(LISTEN_S * FRAME_HZ):
            frame = source.read()
            if frame.trouble:
                raise frame.trouble
            waits_s += [source.clock.now() - frame.ready_s] * (number >= FRAME_HZ // 2)
            lost += 0 if frame.missing is None else int(frame.missing.sum())
    finally:
        source.close()
    return max(waits_s), lost / (LISTEN_S * source.rate_hz)


def link_findings(
    source: StreamSource, delay_ms: float, table: str = "source", *, paces: bool = True
) -> Iterator[Finding]:
    """Only the bunches of the source that `paces` the loop cost pulses, so no other needs a delay."""
    check = f"{table} link"
    try:
        bunching_s, lost_share = _listen(source)
    except DeviceError as error:
        # A port that cannot be opened has a finding of its own, and may be held by this rig's daemon.
        yield Finding.from_error(check, error, "warning" if error.fault == "source_unavailable" else "problem")
        return
    link_s = source.sample_clock.link_s
    detail = f"frames wait up to {1000 * bunching_s:.0f} ms in bunches, after a steady {1000 * link_s:.0f} ms at most"
    proposed_ms = _ROUND_MS * math.ceil(1000 * (link_s + _MARGIN * bunching_s) / _ROUND_MS)
    if 1000 * bunching_s > LONGEST_DELAY_MS:
        yield Finding(check, "problem", detail, "use a cable, or a shorter buffer in the sending program")
    else:
        enough = not paces or bunching_s <= delay_ms / 1000 + _EVEN_S
        mend = f"set delay_ms = {min(proposed_ms, LONGEST_DELAY_MS)} under [{table}]"
        yield Finding.of(check, enough, f"{detail}; delay_ms is {delay_ms:g}", mend)
    if lost_share:
        yield Finding(f"{table} samples", "warning", f"{100 * lost_share:.1f} % were lost", "check the link")
