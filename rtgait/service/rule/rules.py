"""The users' rules of one run: each is told of its channel's strides, and its answers go back to the loop."""

from collections import deque
from collections.abc import Iterator

from firmware_bridge.clock import VirtualClock
from rtgait.errors import InputError
from rtgait.messages.events import RuleAnswered, StrideMeasured
from rtgait.rig.rig import Rig
from rtgait.service.rule.rule import RuleProcess

STRIDES_TOLD = 20


class _Rule:
    """One rule on one channel."""

    def __init__(self, process: RuleProcess) -> None:
        self.process = process
        self.strides: deque[StrideMeasured] = deque(maxlen=STRIDES_TOLD)
        self.strides_asked_about: dict[int, int] = {}
        """By the number of the question."""


class Rules:
    """Without a rule in the configuration, every method does nothing."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._rules: dict[tuple[str, str], _Rule] = {}
        protocol = rig.plan.protocol
        for index in range(len(protocol.channels)):
            for form in protocol.forms(index):
                if form.feedback and (rule := form.feedback.rule):
                    file, _, function = rule.rpartition(":")
                    self._rules[form.name, rule] = _Rule(RuleProcess(rig.config.path(file), function))

    def start(self) -> None:
        """Before any device opens. A rule that cannot be loaded is an InputError."""
        for (channel, _), rule in self._rules.items():
            try:
                rule.process.start()
            except InputError as error:
                raise InputError(f"{self._rig.config.name}: channel {channel!r}: {error}") from None

    @property
    def sources(self) -> dict[str, str]:
        return {name: rule.process.source for (_, name), rule in self._rules.items()}

    def tell(self, stride: StrideMeasured) -> None:
        policy = self._rig.loop.parts.policy
        feedback = policy.channels[policy.protocol.index_of(stride.channel)].drive.channel.feedback
        rule = self._rules.get((stride.channel, feedback.rule or "")) if feedback else None
        if rule and not stride.left_out:
            rule.strides.append(stride)
            rule.strides_asked_about[rule.process.ask(rule.strides)] = stride.stride

    def answers(self) -> Iterator[RuleAnswered]:
        """Those that have come, or have expired. On a virtual clock no time passes while a rule works."""
        for (channel, _), rule in self._rules.items():
            while rule.strides_asked_about and (
                answer := rule.process.answer(isinstance(self._rig.clock, VirtualClock))
            ):
                yield RuleAnswered(channel, rule.strides_asked_about.pop(answer.question), answer.level, answer.error)

    def forget_strides(self) -> None:
        """A new session may have another subject."""
        for rule in self._rules.values():
            rule.strides.clear()

    def close(self) -> None:
        for rule in self._rules.values():
            rule.process.close()
