"""The model file: versioned JSON with a checksum. It holds data only, never code."""

import dataclasses
import hashlib
import importlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from rtgait.decoding import classifiers, cleaning, events, features, smoothing
from rtgait.decoding.engine.stage import Stage, shaped
from rtgait.decoding.fit.check import FitCheck
from rtgait.decoding.model import Decoder, Model
from rtgait.decoding.signature import Signature
from rtgait.errors import InputError, require
from rtgait.files import Kind, PathLike, atomic
from rtgait.frames import Timing

FORMAT = "rtgait-model"
VERSION = 2
_MAX_BYTES = 2**28

_STAGES = {
    name: f"{folder.__name__}.{module}"
    for folder in (cleaning, features, classifiers, smoothing, events)
    for name, module in folder.STAGES.items()
}


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def dumps(model: Model) -> str:
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    fields["timing"] = dataclasses.asdict(model.timing)
    fields["stages"] = [{"stage": type(stage).__name__, **vars(stage)} for stage in model.stages]
    fields["signature"] = model.signature and vars(model.signature)
    body = json.loads(json.dumps(fields, default=lambda array: array.tolist(), allow_nan=False))
    return json.dumps({"format": FORMAT, "version": VERSION, "sha256": _checksum(body), "model": body}) + "\n"


def _stage(fields: dict[str, Any]) -> Stage:
    kind = fields.pop("stage")
    require(kind in _STAGES, f"it has the stage {kind!r}, which a later rtgait may know")
    build = getattr(importlib.import_module(_STAGES[kind]), kind)
    stage: Stage = build(**{key: np.array(each) if isinstance(each, list) else each for key, each in fields.items()})
    return stage


def loads(text: str | bytes, name: str) -> Model:
    try:
        whole = json.loads(text)
        known = whole["format"] == FORMAT and isinstance(whole["version"], int)
    except (ValueError, TypeError, KeyError, RecursionError):
        known = False
    require(known, f"{name}: is not an rtgait model, or is damaged; make one with `rtgait train`")
    require(whole["version"] <= VERSION, f"{name}: has model format {whole['version']}; upgrade rtgait to open it")
    try:
        body = whole["model"]
        require(whole["sha256"] == _checksum(body), "its checksum does not match")
        channels, classes = tuple(map(str, body["channels"])), tuple(map(str, body["classes"]))
        model = Model(
            preset=body["preset"],
            timing=Timing(**body["timing"]),
            channels=channels,
            classes=classes,
            stages=tuple(map(_stage, body["stages"])),
            levels=None if body["levels"] is None else shaped(body["levels"], 2, len(channels)),
            reject_below=float(body["reject_below"]),
            notes=body["notes"],
            signature=Signature(**body["signature"]).checked(len(channels)) if body.get("signature") else None,
        )
        Decoder(model)  # Binding checks that the stages fit each other.
        FitCheck(model)
    except (ValueError, TypeError, KeyError, AttributeError, IndexError) as error:
        raise InputError(f"{name}: the model is damaged ({error}); restore it or train again") from None
    return model


def save_model(model: Model, path: PathLike) -> None:
    with atomic(path, Kind.MODEL) as scratch:
        scratch.write_text(dumps(model), encoding="utf-8")


def load_model(path: PathLike) -> Model:
    try:
        with Path(path).open("rb") as file:
            text = file.read(_MAX_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); make a model with `rtgait train`") from None
    return loads(text, str(path))
