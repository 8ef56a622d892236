"""An output's amplitude: from threshold up to maximum when its phase starts, and back when it ends."""

from rtgait.safety.limits import Drive


class Ramp:
    """How far one output has risen."""

    def __init__(self) -> None:
        self._height = 0.0

    def drop(self) -> None:
        self._height = 0.0

    def step(self, drive: Drive, active: bool, cap: int | None = None) -> int:
        """The steps for the next slot. A phase that ends early turns the ramp round where it is.

        `cap` is a block's own maximum. It can only lower the channel's, which the operator may have lowered since.
        """
        top = drive.maximum if cap is None else max(drive.threshold, min(cap, drive.maximum))
        height = self._height + (1 / drive.up_slots if active else -1 / drive.down_slots)
        self._height = 1.0 if height > 1 - 1e-9 else 0.0 if height < 1e-9 else height
        return drive.threshold + int(self._height * (top - drive.threshold) + 1e-6)
