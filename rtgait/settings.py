"""Strict settings: TOML in, a checked object or a one-line error out."""

import codecs
import os
import tomllib
import typing
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from rtgait.errors import InputError, require, suggestion
from rtgait.files import PathLike


class Settings(BaseModel):
    """Settings in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: dict[str, Any], where: str, *, strict: bool = False) -> Self:
        try:
            return cls.model_validate(values, strict=strict)
        except ValidationError as error:
            # A misspelt key also leaves one missing, and the misspelling is the cause.
            first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            raise InputError(f"{where}: {cls._explain(dict(first))}") from None

    @classmethod
    def _explain(cls, error: dict[str, Any]) -> str:
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])[1:]
        if error["type"] == "extra_forbidden":
            return f"unknown key {key!r}; {suggestion(error['loc'][-1], cls._keys_at(error['loc'][:-1]))}"
        if error["type"] == "missing":
            return f"{key} is missing and has no default; add it"
        if error["type"] in ("model_type", "dict_type"):
            return f"{key} = {error['input']!r:.60}: it must be a table, such as {{ key = value }}"
        if error["type"] == "value_error":
            return f"{key}: {error['ctx']['error']}".removeprefix(": ")
        return f"{key} = {error['input']!r:.60}: {error['msg'][0].lower()}{error['msg'][1:]}"

    @classmethod
    def _keys_at(cls, path: tuple[str | int, ...]) -> list[str]:
        table: type[Settings] = cls
        is_a_name = False  # As "left" is in [decoders.left].
        for part in path:
            if is_a_name:
                is_a_name = False
            elif isinstance(part, str):
                kind = table.model_fields[part].annotation
                is_a_name = typing.get_origin(kind) is dict
                options = (kind, *typing.get_args(kind))
                table = next(each for each in options if isinstance(each, type) and issubclass(each, Settings))
        return list(table.model_fields)


def path_in(folder: Path, written: str) -> Path:
    """A path in a settings file of this folder. As in a shell, `~name` is a plain name if no user has it."""
    require("\0" not in written, f"{written!r} is no path; remove its null character")
    return folder / os.path.expanduser(written)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read TOML, also as Windows editors save it."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(raw) > 2**20:
        raise InputError(f"{path}: is over 1 MB, so it is no settings file; check the order of the arguments")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}; put text in straight quotes and write decimals with a point"
        ) from None
