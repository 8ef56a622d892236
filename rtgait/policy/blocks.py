"""The blocks of an experiment: their tables in the configuration, and which one is running."""

import random
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rtgait.frames import FRAME_HZ
from rtgait.settings import Settings

NO_BLOCK = -1
_STRIDE_STARTS_WITH = 0
"""The model's first class, which is stance in the gait presets."""


class Block(Settings):
    """One `[[block]]` table: a condition, and how long it lasts."""

    name: str = Field(min_length=1)
    kind: Literal["closed-loop", "sham", "open-loop"] = "closed-loop"
    seconds: float | None = Field(None, ge=1, le=86_400)
    strides: int | None = Field(None, ge=1)
    maximum_ua: dict[str, Annotated[float, Field(gt=0)]] = Field({})
    phase_s: dict[str, Annotated[float, Field(ge=0.05, le=60)]] = Field({})

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.seconds is None) == (self.strides is None):
            raise ValueError("a block lasts for seconds or for strides; give one of them")
        if self.kind == "open-loop" and len(self.phase_s) < 2:
            raise ValueError("an open-loop block needs its cadence; add phase_s = { stance = 0.7, swing = 0.4 }")
        if self.kind != "open-loop" and self.phase_s:
            raise ValueError('phase_s is for kind = "open-loop"; remove it, or change the kind')
        return self


class Experiment(Settings):
    """The `[experiment]` table: the order of the blocks, and who may know it."""

    repeats: int = Field(1, ge=1, le=10_000)
    shuffle_seed: int | None = None
    hidden: bool = False

    def order(self, blocks: int) -> list[int]:
        """Each repeat is shuffled by itself, so that no condition gathers at one end of the session."""
        rng, order = random.Random(self.shuffle_seed), list[int]()
        for _ in range(self.repeats):
            # `random` is the one method whose results Python promises to keep from version to version.
            order += range(blocks) if self.shuffle_seed is None else sorted(range(blocks), key=lambda _: rng.random())
        return order


class BlockSequence:
    """Counts armed time and strides, and says when the next block begins. It never arms anything."""

    def __init__(self, blocks: Sequence[Block], experiment: Experiment) -> None:
        self._blocks, self._order, self._hidden = blocks, experiment.order(len(blocks)), experiment.hidden
        self._begun = self._frames = self._strides = 0
        self._code = -1
        self.finished = False

    @property
    def hidden(self) -> bool:
        return self._hidden and self._begun > 0 and not self.finished

    @property
    def running(self) -> Block | None:
        return self._blocks[self._order[self._begun - 1]] if self._begun and not self.finished else None

    def status(self) -> dict[str, Any] | None:
        return {"number": self._begun, "of": len(self._order), "finished": self.finished} if self._order else None

    def advance(self, code: int, armed: bool) -> dict[str, Any] | None:
        """Call it for every frame, with its decision. Returns the command that starts a block, if one starts now."""
        stride_began = code == _STRIDE_STARTS_WITH and self._code > _STRIDE_STARTS_WITH
        self._code = code if code >= 0 else self._code
        if not armed or self.finished or not self._order:
            return None
        self._frames += 1
        self._strides += stride_began
        if (block := self.running) and not self._is_over(block):
            return None
        self._frames = self._strides = 0
        self.finished = self._begun == len(self._order)
        if self.finished:
            return {"command": "block", "index": NO_BLOCK, "name": None}
        index = self._order[self._begun]
        self._begun += 1
        return {"command": "block", "index": index, "name": self._blocks[index].name, "kind": self._blocks[index].kind}

    def _is_over(self, block: Block) -> bool:
        if block.seconds is not None:
            return self._frames >= round(block.seconds * FRAME_HZ)
        return self._strides == block.strides
