"""The blocks of an experiment: their tables in the configuration, and which one is running."""

import random
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rtgait.frames import FRAME_HZ
from rtgait.messages.events import BlockBegan
from rtgait.messages.status import BlocksStatus
from rtgait.settings import Settings

NO_BLOCK = -1


class Block(Settings):
    """One `[[block]]` table: a condition, and how long it lasts."""

    name: str = Field(min_length=1)
    """Its name in the session and the results."""
    kind: Literal["closed-loop", "sham", "open-loop"] = "closed-loop"
    """[What the subject gets](experiments.md#blocks)."""
    seconds: float | None = Field(None, ge=1, le=86_400)
    """Its length, counted only while pulses can reach the subject."""
    strides: int | None = Field(None, ge=1)
    """Or its length in strides of the first channel's leg."""
    maximum_ua: dict[str, Annotated[float, Field(ge=0)]] = Field({})
    """The short form for a lower maximum: `{ peroneal = 120 }`."""
    channels: dict[str, dict[str, Any]] = Field({})
    """Other settings for a channel, except `name` and `output`. `maximum_ua = 0` switches the channel off, and
    `feedback = false` its feedback."""
    phase_s: dict[str, Annotated[float, Field(ge=0.05, le=60)]] = Field({})
    """For open loop, each phase's duration, in order."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.seconds is None) == (self.strides is None):
            raise ValueError("a block lasts for seconds or for strides; give one of them")
        if self.kind == "open-loop" and len(self.phase_s) < 2:
            raise ValueError("an open-loop block needs its cadence; add phase_s = { stance = 0.7, swing = 0.4 }")
        if self.kind != "open-loop" and self.phase_s:
            raise ValueError('phase_s is for kind = "open-loop"; remove it, or change the kind')
        for name, changes in self.channels.items():
            if fixed := changes.keys() & {"name", "output"}:
                raise ValueError(f"channels.{name}: a block cannot change {min(fixed)}; add another [[channel]]")
            if name in self.maximum_ua and "maximum_ua" in changes:
                raise ValueError(f"maximum_ua is given twice for {name!r}; keep one")
        return self

    def changes(self, channel: str) -> dict[str, Any]:
        """The keys of a channel that differ in this block. A maximum of 0 switches it off."""
        short_form = {"maximum_ua": self.maximum_ua[channel]} if channel in self.maximum_ua else {}
        return self.channels.get(channel, {}) | short_form


class Experiment(Settings):
    """The `[experiment]` table: the order of the blocks, and who may know it."""

    repeats: int = Field(1, ge=1, le=10_000)
    """How often the list of blocks runs."""
    shuffle_seed: int | None = None
    """Gives each repeat a random order. The same seed gives the same order."""
    hidden: bool = False
    """[Blind the operator](experiments.md#blocks) to the running block."""

    def order(self, blocks: int) -> list[int]:
        """Each repeat is shuffled by itself, so that no condition gathers at one end of the session."""
        rng, order = random.Random(self.shuffle_seed), list[int]()
        for _ in range(self.repeats):
            # `random` is the one method whose results Python promises to keep from version to version.
            order += range(blocks) if self.shuffle_seed is None else sorted(range(blocks), key=lambda _: rng.random())
        return order


class BlockSequence:
    """Counts time and strides while pulses can leave, and says when the next block begins. It never arms."""

    def __init__(self, blocks: Sequence[Block], experiment: Experiment) -> None:
        self._blocks, self._order, self.secret = blocks, experiment.order(len(blocks)), experiment.hidden
        self._begun = self._frames = self._strides = 0
        self.finished = False

    @property
    def hidden(self) -> bool:
        return self.secret and self._begun > 0 and not self.finished

    @property
    def running(self) -> Block | None:
        return self._blocks[self._order[self._begun - 1]] if self._begun and not self.finished else None

    def status(self) -> BlocksStatus | None:
        return {"number": self._begun, "of": len(self._order), "finished": self.finished} if self._order else None

    def advance(self, stride_began: bool) -> BlockBegan | None:
        """Call it for every frame in which pulses can reach the subject. Returns the block that starts now, if any."""
        if self.finished or not self._order:
            return None
        self._frames += 1
        self._strides += stride_began
        if (block := self.running) and not self._is_over(block):
            return None
        self._frames = self._strides = 0
        self.finished = self._begun == len(self._order)
        if self.finished:
            return BlockBegan(NO_BLOCK, None)
        index = self._order[self._begun]
        self._begun += 1
        return BlockBegan(index, self._blocks[index].name, self._blocks[index].kind)

    def _is_over(self, block: Block) -> bool:
        if block.seconds is not None:
            return self._frames >= round(block.seconds * FRAME_HZ)
        return self._strides == block.strides
