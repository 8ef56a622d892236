"""What commands and events share: a name, typed fields, and one line of JSON."""

import dataclasses
import typing
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, Self


@cache
def _types(kind: type) -> dict[str, tuple[type, ...]]:
    """The types that JSON may give for each field. A whole number will do for a float, and a bool for no number."""
    hints, found = typing.get_type_hints(kind), {}
    for field in dataclasses.fields(kind):
        types = typing.get_args(hints[field.name]) or (hints[field.name],)
        found[field.name] = (*types, int) if float in types else types
    return found


@dataclasses.dataclass(frozen=True)
class Message:
    """A command or a notice. In JSON its name is under `command`, beside its fields."""

    command: ClassVar[str]

    def as_json(self) -> dict[str, Any]:
        """A field that was left at None is left out."""
        unset = {field.name for field in dataclasses.fields(self) if field.default is None}
        given = {key: value for key, value in vars(self).items() if value is not None or key not in unset}
        return {"command": self.command, **given}

    @classmethod
    def of_json(cls, fields: Mapping[str, Any]) -> Self:
        """Raises ValueError for a field that is missing, unknown or of the wrong type."""
        types = _types(typing.cast(type, cls))
        for key in sorted({*types, *fields}):
            if type(fields.get(key)) not in types.get(key, ()):
                raise ValueError(f"{key!r} is missing, unknown or of the wrong type")
        return cls(**{key: fields.get(key) for key in types})
