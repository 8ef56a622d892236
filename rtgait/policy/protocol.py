"""What a configuration asks of its stimulator, checked against the limits, the device and the decoders."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from firmware_bridge.capabilities import Capabilities, Train
from rtgait.decoding.model import Model
from rtgait.errors import InputError, listing, require, suggestion
from rtgait.policy import checks
from rtgait.policy.blocks import Block
from rtgait.policy.channel import Channel
from rtgait.policy.drive import Drive, full_strength, threshold_strength
from rtgait.policy.timetable import Cue, Metronome
from rtgait.safety.bounds import Ceiling
from rtgait.safety.limits import Limits, whole_counts


@contextmanager
def _about(kind: str, name: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{kind} {name!r}: {error}" if name else str(error)) from None


def in_block(channel: Channel, block: Block | None) -> Channel | None:
    """The channel with a block's changes, or None if the block switches it off."""
    changes = block.changes(channel.name) if block else {}
    switched_off = changes.get("maximum_ua") == 0
    if switched_off:  # Its other keys must still be a channel's.
        del changes["maximum_ua"]
    form = channel.changed(changes, f"channel {channel.name!r}") if changes else channel
    return None if switched_off else form


@dataclass(frozen=True)
class Protocol:
    """The channels, blocks and limits as the file has them, and what they need to know of the rig."""

    channels: Sequence[Channel]
    limits: Limits | None
    blocks: Sequence[Block]
    device: Capabilities
    models: Mapping[str, Model]
    """By the names of their decoders."""
    usual_hz: int
    """The pulse rate of a channel that names none."""
    rate_hz: int
    """Of the source that paces the loop."""
    lead_s: float
    """The least time from the start of a plan to a pulse that is timed."""
    backups: Mapping[str, str] = field(default_factory=dict)
    objection: Callable[[Sequence[Train]], str | None] = lambda trains: None
    """Why the rest of the rig cannot bear these trains together, if so."""

    def index_of(self, name: str) -> int:
        names = [channel.name for channel in self.channels]
        require(name in names, f"there is no channel {name!r}; {suggestion(name, names)}")
        return names.index(name)

    def decoder_of(self, channel: Channel) -> str:
        if channel.decoder:
            require(
                channel.decoder in self.models,
                f"there is no decoder {channel.decoder!r}; {suggestion(channel.decoder, self.models)}",
            )
            return channel.decoder
        legs = [name for name in self.models if name not in self.backups.values()]
        require(len(legs) == 1, f"decoder is missing; name the one that drives it, among {listing(self.models)}")
        return legs[0]

    def forms(self, index: int) -> list[Channel]:
        """A channel as it is written, and as each block that leaves it on has it."""
        return [form for block in (None, *self.blocks) if (form := in_block(self.channels[index], block))]

    def cues(self, channel: Channel) -> list[Cue]:
        """Against its decoder, and against that decoder's backup."""
        decoder = self.decoder_of(channel)
        return [Cue.of(channel, name) for name in (decoder, self.backups.get(decoder)) if name]

    @cached_property
    def full_charges(self) -> list[float]:
        """Each channel's `maximum_ua` times its `phase_width_us`, as the device gives that."""
        return [channel.maximum_ua * full_strength(channel, self.device).width_us for channel in self.channels]

    @cached_property
    def ceilings(self) -> list[Ceiling]:
        limits, device, ceilings = self.limits, self.device, []
        for index, channel in enumerate(self.channels):
            assert limits
            between_bursts = max(threshold_strength(form, device).charge for form in self.forms(index))
            if limits.max_threshold_ua is not None:
                between_bursts = whole_counts(limits.max_threshold_ua, device) * full_strength(channel, device).width_us
            ceilings.append(limits.ceiling(device, between_bursts))
        return ceilings

    def drive(self, index: int, settings: Channel, form: Channel | None = None) -> Drive:
        """`settings` are the operator's, whose maximum holds. `form` is what a block or feedback makes of them."""
        maximum = full_strength(settings, self.device)
        return Drive.of(form or settings, maximum, self.ceilings[index], self.device, self.usual_hz)

    def drives(self, settings: Sequence[Channel], block: Block | None) -> list[Drive]:
        """Of the channels that are on in this block, with feedback at its ceiling."""
        forms = [in_block(channel, block) for channel in settings]
        return [self.drive(index, settings[index], form) for index, form in enumerate(forms) if form]

    def check(self) -> None:
        """Raise InputError, naming the key to change, unless all that the file asks for can be given."""
        self.check_pulses()
        for block in (None, *self.blocks):
            with _about("block", block.name if block else None):
                self._check_phases(block)

    def check_pulses(self) -> None:
        """The part of `check` that needs no model."""
        require(self.limits or not self.channels, "[limits] is missing and has no defaults; add it")
        for key in ("name", "output"):
            values = [getattr(channel, key) for channel in self.channels]
            require(len(set(values)) == len(values), f"two channels have the same {key}; give each its own")
        for block in self.blocks:  # Each must be a channel before the ceilings are worked out.
            with _about("block", block.name):
                for channel in self.channels:
                    in_block(channel, block)
        for index, channel in enumerate(self.channels):
            self._check_channel(index, channel, written=channel)
        for block in self.blocks:
            with _about("block", block.name):
                for index in range(len(self.channels)):
                    self._check_in_block(index, block)
        self._check_together(self.channels)

    def check_settings(self, settings: Sequence[Channel], index: int) -> None:
        """The same, after the operator has changed one channel."""
        self._check_channel(index, settings[index], written=self.channels[index])
        self._check_together(settings)

    def _check_channel(self, index: int, channel: Channel, written: Channel) -> None:
        assert self.limits
        with _about("channel", channel.name):
            checks.check_strength(channel, self.limits, self.device)
            checks.check_threshold(channel, written, self.limits, self.device)
            drive = self.drive(index, channel)
            checks.check_ramp(drive, self.limits)
            checks.check_rhythm(drive, self.limits)
            if channel.feedback and channel is written:
                checks.check_feedback_start(drive)

    def _check_in_block(self, index: int, block: Block) -> None:
        channel = self.channels[index]
        form = in_block(channel, block)
        if form is None or form is channel:
            return
        with _about("channel", channel.name):
            checks.check_block(form, channel)
        if form.feedback == channel.feedback:  # A block's lower maximum also lowers the start of that feedback.
            form = form.model_copy(update={"feedback": None})
        # A maximum alone only cuts the channel's own ramp short, however few of the device's steps that leaves.
        if block.changes(channel.name).keys() != {"maximum_ua"}:
            self._check_channel(index, form, written=form)

    def _check_phases(self, block: Block | None) -> None:
        """Against the decoders' models."""
        open_loop, legs = block if block and block.kind == "open-loop" else None, set()
        for form in filter(None, (in_block(channel, block) for channel in self.channels)):
            with _about("channel", form.name):
                decoder = self.decoder_of(form)
                for cue in self.cues(form):
                    cue.schedule(self.models[cue.decoder])
                if form.feedback:
                    checks.check_feedback_phase(form.feedback, self.models[decoder].classes)
            if open_loop:
                legs.add(next((first for first, backup in self.backups.items() if backup == decoder), decoder))
                for cue in self.cues(form):
                    Metronome(open_loop.phase_s, self.models[cue.decoder].classes)
        require(
            len(legs) < 2,
            f"one cadence would drive {listing(sorted(legs))} in step; switch off all but one leg's channels in it",
        )

    def _check_together(self, settings: Sequence[Channel]) -> None:
        for block in (None, *self.blocks):
            with _about("block", block.name if block else None):
                drives = self.drives(settings, block)
                for drive in drives:
                    assert self.limits
                    with _about("channel", drive.channel.name):
                        checks.check_rhythm(drive, self.limits)
                self.check_trains([drive.train for drive in drives])

    def check_trains(self, trains: Sequence[Train]) -> None:
        objection = self.device.cannot_give(trains) or self.objection(trains)
        require(not objection, str(objection))
