"""An insole model, scaled to one subject's weight."""

from dataclasses import replace

from rtgait.decoding.features.forces import ForceScale
from rtgait.decoding.model import Model
from rtgait.errors import require


def for_weight(model: Model, body_weight_n: float | None) -> Model:
    """The model for a subject of this weight."""
    if body_weight_n is None:
        return model
    scale = model.stages[0]
    require(0 < body_weight_n < 1e6, "the body weight must be a positive number of newtons")
    require(
        model.notes.get("weighed"), "the model was trained without body weights; train with --set body_weight_n=N,..."
    )
    assert isinstance(scale, ForceScale)
    return replace(model, stages=(replace(scale, body_weight=body_weight_n), *model.stages[1:]))
