"""The `[limits]` table, and what it comes to on one device."""

import math

from pydantic import Field

from firmware_bridge.capabilities import Capabilities
from rtgait.frames import FRAME_HZ
from rtgait.safety.bounds import Ceiling
from rtgait.safety.on_time import DUTY_WINDOW_FRAMES, TimeLimits
from rtgait.settings import Settings

USUAL_REST_S = 1.0
"""About one human stride: long enough to be a rest, and short enough that walking on has its support back soon."""
USUAL_GAP_MS = 8.0
"""Pulses that are closer make a doublet, which gives far more force than two pulses apart."""
SLOWEST_PULSE_HZ, FASTEST_PULSE_HZ = 10, 100
"""Slower pulses give twitches and not a steady force. Faster ones only tire the muscle."""
ROUNDING = 1e-9
"""A value that is exactly on a limit must not miss it by floating-point error."""


def whole_counts(current_ua: float, device: Capabilities) -> int:
    """Rounded down, so that no pulse is larger than what was written."""
    return math.floor(current_ua / device.ua_per_count + ROUNDING)


def whole_ticks_us(width_us: float, device: Capabilities) -> int:
    """Rounded down, so that no pulse is wider than what was written."""
    return math.floor(width_us / device.width_tick_us + ROUNDING) * device.width_tick_us


class Limits(Settings):
    """What the file allows on every output. No command changes it."""

    max_current_ua: float = Field(gt=0, le=1e6)
    """The highest current."""
    max_charge_nc: float = Field(gt=0, le=1e6)
    """The highest charge in one phase: current times width."""
    max_on_s: float = Field(gt=0, le=3600)
    """After this long above threshold, an output [must rest](safety.md#time-on). Over 10 gives a warning."""
    max_rise_ua: float | None = Field(None, gt=0, le=1e6)
    """The largest rise from one pulse to the next, the first included. Without it, an output starts at its
    threshold and takes `ramp_up_ms` to rise."""
    max_threshold_ua: float | None = Field(None, ge=0, le=1e6)
    """The highest level between bursts, as the charge of this current at the channel's `phase_width_us`. Without
    it, `ctl set` cannot raise a threshold above the file's."""
    min_rest_s: float = Field(USUAL_REST_S, ge=0.25, le=3600)
    """The shortest forced rest."""
    max_duty_percent: float = Field(100.0, gt=0, le=100)
    """The largest share of any 10 s that an output may spend above threshold."""
    max_pulse_hz: float = Field(FRAME_HZ, ge=SLOWEST_PULSE_HZ, le=FASTEST_PULSE_HZ)
    """The highest mean rate on one output, from 10 to 100."""
    min_pulse_gap_ms: float = Field(USUAL_GAP_MS, ge=1, le=1000 / SLOWEST_PULSE_HZ)
    """The least time between two pulses on one output, 1 ms or more under its interval. The default bars doublets."""

    def ceiling(self, device: Capabilities, between_bursts: int) -> Ceiling:
        """For an output whose threshold may have this charge, in counts times microseconds."""
        return Ceiling(
            counts=min(whole_counts(self.max_current_ua, device), device.max_counts),
            charge=whole_counts(1000 * self.max_charge_nc, device),
            between_bursts=between_bursts,
            rise_counts=min(whole_counts(self.max_rise_ua or self.max_current_ua, device), device.max_counts),
            least_gap_s=self.min_pulse_gap_ms / 1000,
            pulse_hz=self.max_pulse_hz,
            time=TimeLimits(
                on_frames=math.floor(self.max_on_s * FRAME_HZ + ROUNDING),
                rest_frames=math.ceil(self.min_rest_s * FRAME_HZ),
                duty_frames=math.floor(self.max_duty_percent * DUTY_WINDOW_FRAMES / 100),
            ),
            narrowest_us=device.width_range_us[0],
            width_tick_us=device.width_tick_us,
        )
