"""Preparing a new session, with or without another model. It is slow, so the loop's thread never does it."""

import gc
import os

from rtgait.decoding.model_file import load_model
from rtgait.errors import listing, require, suggestion
from rtgait.messages.commands import ChangeModel, NewSession
from rtgait.rig.plan import Plan
from rtgait.rig.tables import ONLY_DECODER
from rtgait.service.run_state import Renewal, RunState, model_texts
from rtgait.sessions.settings import SessionSettings


def prepare(state: RunState, command: ChangeModel | NewSession) -> tuple[Renewal, str | None]:
    """A session starts from fresh decoders, so that it can be replayed alone. Returns a notice too, if one is due."""
    rig, running = state.rig, state.rig.loop.parts
    plan, files, settings, notice = rig.plan, rig.model_files, state.sessions.settings, None
    if isinstance(command, ChangeModel):
        decoder = _decoder_named(command, plan)
        plan, files = _with_model(plan, decoder, command.path), files | {decoder: command.path}
        notice = _check_rate(rig.plan, plan, [channel.pulse_hz for channel in running.policy.settings])
    else:
        given = {key: text or None for key in ("subject", "visit") if (text := getattr(command, key)) is not None}
        settings = SessionSettings.parse(settings.model_dump() | given, "session")
    texts, texts_before = model_texts(plan), model_texts(rig.plan)
    # A verdict on the signal stands until the signal or the model changes.
    fits = {
        each.name: each.pipeline.fit
        for each in running.tracks
        if texts.get(each.name or "") == texts_before.get(each.name or "")
    }
    # The gate goes on too, so that a new session is no way round a limit. A run that only recorded had no outputs.
    gate = running.policy.gate if rig.plan.model else plan.gate()
    with_blocks = not (isinstance(command, NewSession) and command.blocks is False)
    parts = plan.parts(gate, rig.followers, fits, blocks=with_blocks)
    parts.policy.take_settings(running.policy.settings or plan.protocol.channels)
    state.sessions.prepare()
    gc.collect()
    return Renewal(plan, parts, texts, files, settings), notice


def _decoder_named(command: ChangeModel, plan: Plan) -> str:
    names = list(plan.models) or [ONLY_DECODER]
    require(
        command.decoder or len(names) == 1, f"there are several decoders; name one of {listing(names)} with --decoder"
    )
    name = command.decoder or names[0]
    require(name in names, f"there is no decoder {name!r}; {suggestion(name, names)}")
    return name


def _with_model(before: Plan, decoder: str, path: str) -> Plan:
    require(os.path.isfile(path), f"{path}: no such file for the daemon; put it where the service can read it")
    plan = Plan.of(before.config, before.models | {decoder: load_model(path)}, before.sources)
    same_lines = (plan.timing.blank, plan.timing.pulse_hz) == (before.timing.blank, before.timing.pulse_hz)
    require(
        same_lines or not plan.config.stimulator.card_timed,
        "the card's blanking line is set for the old model; restart rtgait",
    )
    require(
        before.model or not any(channel.feedback for channel in plan.protocol.channels),
        "feedback needs its model from the start; name the model in the configuration, and restart rtgait",
    )
    return plan


def _check_rate(before: Plan, after: Plan, own_rates_hz: list[float | None]) -> str | None:
    """A channel that names no rate takes the model's. The same current pulls far harder at a higher rate."""
    was_hz, is_hz = before.timing.pulse_hz, after.timing.pulse_hz
    if was_hz == is_hz or all(own_rates_hz):
        return None
    require(
        is_hz < was_hz,
        f"this model would raise the pulse rate from {was_hz} to {is_hz} Hz, and the amplitudes were found at "
        f"{was_hz} Hz; first choose each channel's rate with `rtgait ctl set CHANNEL --pulse-hz N`",
    )
    return f"the pulse rate falls from {was_hz} to {is_hz} Hz with this model; check that the amplitudes still suffice"
