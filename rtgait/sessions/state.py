"""What the operator's commands had put in force at each frame of a session."""

from typing import Any, NamedTuple

import numpy as np

from rtgait.sessions.piece import NO_BLOCK, Piece


class Condition(NamedTuple):
    """A block's name and kind. A session may run it several times."""

    name: str
    kind: str


class InForce(NamedTuple):
    """A row for each frame of a piece's span."""

    armed: np.ndarray
    turn: np.ndarray
    """Which running of a block the frame belongs to: an index into `turns`, or NO_BLOCK."""


class SessionState:
    """Follows the events of a session's pieces, in order."""

    def __init__(self, about: dict[str, Any]) -> None:
        self._written_blocks = about["configuration"].get("block") or []
        self._armed = about.get("part_first_frame", 0) > 0  # If the first files are missing, so is the arming.
        self._held = about.get("gate", about.get("output_stage", {})).get("held", False)
        self._checking = False
        self._conditions: dict[int, Condition] = {}
        self._block = self._announced = NO_BLOCK
        self._repeats = False
        self.turns: list[Condition] = []
        """The blocks in the order in which they ran."""

    def follow(self, piece: Piece) -> InForce:
        count = len(piece.span)
        state = InForce(np.empty(count, np.bool_), np.empty(count, np.int64))
        blocks = piece.on_span(piece.blocks, NO_BLOCK)
        done = 0
        for event in [*sorted(piece.events, key=lambda each: each["frame"]), None]:
            until = count if event is None else min(max(event["frame"] - piece.span.start, done), count)
            rows = slice(done, until)
            state.armed[rows] = self._armed and not (self._held or self._checking)
            state.turn[rows] = self._turns(blocks[rows])
            done = until
            if event:
                self._obey(event)
        return state

    def _obey(self, event: dict[str, Any]) -> None:
        match event["command"]:
            case "arm" | "disarm" | "fault":
                self._armed = event["command"] == "arm"
            case "relay":
                self._held = not event["closed"]
            case "checking":
                self._checking = event["waiting"]
            case "block":
                self._repeats, self._announced = event["index"] == self._announced, event["index"]
                if event["index"] != NO_BLOCK:
                    self._conditions[event["index"]] = Condition(event["name"], event["kind"])

    def _turns(self, blocks: np.ndarray) -> np.ndarray:
        """The frames say which block ran, so a lost event loses no more than its name."""
        turns = np.full(len(blocks), NO_BLOCK)
        starts = np.flatnonzero(np.diff(blocks, prepend=NO_BLOCK - 1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(blocks)]):
            block = int(blocks[start])
            if block == NO_BLOCK:
                continue
            if block != self._block or self._repeats:
                self._block, self._repeats = block, False
                self.turns.append(self._condition(block))
            turns[start:stop] = len(self.turns) - 1
        return turns

    def _condition(self, block: int) -> Condition:
        written = self._written_blocks[block] if block < len(self._written_blocks) else {}
        fallback = Condition(written.get("name") or f"block {block + 1}", written.get("kind", ""))
        return self._conditions.get(block, fallback)
