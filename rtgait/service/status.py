"""The status of a run. While blocks are hidden, it leaves out whatever would give one away."""

import math
from collections.abc import Sequence

from rtgait.control.leg import Leg
from rtgait.control.tracks import Track
from rtgait.messages.commands import SETTABLE
from rtgait.messages.fault import Fault
from rtgait.messages.status import ChannelStatus, DecoderStatus, Status, Trouble
from rtgait.rig.rig import Rig
from rtgait.service.run_state import RunState


def _trouble(fault: Fault) -> Trouble:
    return {"name": fault.name, "message": fault.message}


def input_places(tracks: Sequence[Track]) -> dict[str, tuple[int, int]]:
    """Each input's track and column, by its name. Those that are watched come first."""
    watched = [(index, column) for index, track in enumerate(tracks) for column in track.pipeline.columns]
    every = [(index, column) for index, track in enumerate(tracks) for column in range(len(track.source.channels))]
    places: dict[str, tuple[int, int]] = {}
    for index, column in watched + every:
        places.setdefault(tracks[index].source.channels[column], (index, column))
    return places


def status_of(state: RunState) -> Status:
    rig, tally, alarms = state.rig, state.tally, state.alarms.showing
    parts, gate, config = rig.loop.parts, rig.loop.gate, rig.config
    blocks, shown = parts.blocks, not parts.blocks.hidden
    first = next((leg.first for leg in parts.legs.values()), parts.tracks[0])
    pipeline, model = first.pipeline, rig.plan.model
    decoders = [_decoder(rig, leg) for leg in parts.legs.values()]
    return {
        "state": gate.state,
        "armed": gate.armed,
        "fault": _trouble(gate.fault) if gate.fault else None,
        "alarm": ". ".join(alarm.message for alarm in alarms) or None,
        "alarms": [_trouble(alarm) for alarm in alarms],
        "warnings": state.warnings,
        "phase": first.phase,
        "preset": model.preset if model else None,
        "classes": first.classes,
        "model": rig.model_files.get(first.name or ""),
        "stimulator": config.stimulator.kind,
        "stimulator_in_service": rig.guard.in_service,
        "emulated": config.emulated,
        "delay_ms": config.source.delay_ms,
        "latency_ms": round(1000 * state.latency_s, 2) if shown else None,
        "frames": tally.frames,
        "missed_deadlines": None if state.counts_hidden else tally.missed,
        "pulses": None if state.counts_hidden else tally.pulses,
        "withheld_pulses": None if state.counts_hidden else tally.withheld,
        "lost_samples": tally.lost,
        "session": state.sessions.file,
        "subject": state.sessions.settings.subject,
        "visit": state.sessions.settings.visit,
        "signal": {name: each for track in parts.tracks for name, each in track.pipeline.watch.qualities.items()},
        "inputs": list(input_places(parts.tracks)),
        "response": pipeline.response.state if pipeline.response and shown else None,
        "fit": decoders[0]["fit"] if decoders else None,
        "interlock": rig.guard.interlock_state,
        "block": blocks.running.name if blocks.running and shown else None,
        "blocks": blocks.status(),
        "hidden": blocks.hidden,
        "configuration": str(config.file) if config.file else None,
        "disarms": rig.loop.disarms,
        "pulses_ms": rig.plan.pulses_ms,
        "channels": [_channel(rig, index, shown) for index in range(len(parts.policy.settings))],
        "decoders": decoders,
    }


def _channel(rig: Rig, index: int, shown: bool) -> ChannelStatus:
    parts = rig.loop.parts
    protocol, channel = parts.policy.protocol, parts.policy.settings[index]
    limits, written, device = protocol.limits, protocol.channels[index], protocol.device
    assert limits
    width_us = channel.phase_width_us // device.width_tick_us * device.width_tick_us
    return {
        "name": channel.name,
        "decoder": protocol.decoder_of(channel),
        "threshold_ua": channel.threshold_ua,
        "maximum_ua": channel.maximum_ua,
        "threshold_us": channel.threshold_us,
        "phase_width_us": channel.phase_width_us,
        "pulse_hz": channel.pulse_hz or protocol.usual_hz,
        "opening_pulses": channel.opening_pulses,
        "opening_gap_ms": channel.opening_gap_ms,
        "extend_ms": channel.extend_ms,
        "limit_ua": min(limits.max_current_ua, 1000 * limits.max_charge_nc / width_us),
        "step_ua": device.ua_per_count,
        "resting": shown and rig.loop.gate.resting(index),
        "feedback": parts.steering.status(index) if shown else None,
        "changed": [key for key in SETTABLE if getattr(channel, key) != getattr(written, key)],
    }


def _decoder(rig: Rig, leg: Leg) -> DecoderStatus:
    track = leg.first
    pipeline, progress = track.pipeline, track.gait.progress
    pair = next((other for other in rig.loop.parts.legs.values() if other.backup is track), leg)
    return {
        "name": leg.name,
        "model": rig.model_files.get(leg.name),
        "preset": rig.plan.models[leg.name].preset,
        "source": next(name for name, source in rig.sources.items() if source is track.source),
        "classes": track.classes,
        "phase": track.phase,
        "progress": round(progress, 3) if math.isfinite(progress) else None,
        "strides": leg.strides.contacts,
        "signal": pipeline.watch.qualities,
        "fit": pipeline.fit.status(legs_checked=pair.second_opinion == "agrees") if pipeline.fit else None,
        "backup": leg.backup.name if leg.backup else None,
        "backup_in_use": leg.leading is not track,
        "second_opinion": pair.second_opinion,
    }
