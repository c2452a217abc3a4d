"""The field types of job and range files. Values are held in metres, degrees, seconds and hertz."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationInfo,
)

from nfrange.units import parse_quantity


class Section(BaseModel):
    """A table of a file. A field whose name carries its unit has the bare key as its alias."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def quantity(
    unit: str, example: str, allowed: Callable[[float], bool] | None = None, rule: str = ""
) -> BeforeValidator:
    """Reads "12 mm" as a number of `unit`. `rule` completes "It must be …" where not `allowed`."""

    def read(text: object) -> float:
        value = parse_quantity(text, unit, example)
        if allowed is not None and not allowed(value):
            raise ValueError(f'"{text}" is impossible. It must be {rule}, such as "{example}"')
        return value

    return BeforeValidator(read)


def positive(unit: str, example: str) -> BeforeValidator:
    return quantity(unit, example, lambda value: value > 0, "more than zero")


def not_negative(unit: str, example: str) -> BeforeValidator:
    return quantity(unit, example, lambda value: value >= 0, "zero or more")


def as_typed(name: str) -> str:
    """A Windows path as it was typed, before TOML took "\\n" in it for a line break. It has "/"."""
    escapes = {"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\\": "/"}
    return name.translate(str.maketrans(escapes))


def beside_file(name: object, info: ValidationInfo, within: str = "") -> Path:
    """Finds a file that is named relative to the file being read, which keeps a list of them.

    A folder stands for the file `within` it. A name that is on the list already need not exist.
    """
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise ValueError(f"{name!r} is not a path. Write a file's name in quotes")
    context = info.context or {}
    if name in context.get("files", {}):
        return Path(context["files"][name])
    folder: Path = context.get("folder", Path())
    path = folder / (name if os.path.exists(folder / name) else as_typed(name))  # noqa: PTH110
    if within and os.path.isfile(path / within):  # noqa: PTH113
        path /= within
    if not os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises on an over-long name)
        raise ValueError(f"there is no file {path}. Give its path from the folder of this file")
    context.get("files", {})[name] = path
    return path


Length = Annotated[float, positive("m", "120 mm")]
Angle = Annotated[float, quantity("deg", "30 deg")]
Frequency = Annotated[float, positive("Hz", "10 GHz")]
Bandwidth = Annotated[float, positive("Hz", "1 kHz")]
Duration = Annotated[float, not_negative("s", "50 ms")]
Interval = Annotated[float, positive("s", "5 s")]
Power = Annotated[float, quantity("dBm", "0 dBm")]
Level = Annotated[float, quantity("dB", "-60 dB")]
Count = Annotated[int, Field(strict=True, ge=1)]
Flag = StrictBool
FilePath = Annotated[Path, BeforeValidator(lambda name, info: beside_file(name, info))]


def _three(given: object) -> object:
    if not isinstance(given, list | tuple) or len(given) != 3:
        raise ValueError('must be along x, y and z. Write such as ["200 mm", "150 mm", "20 mm"]')
    return given


def _has_extent(sides: tuple[float, float, float]) -> tuple[float, float, float]:
    if not any(sides):
        raise ValueError("is zero along all three axes. Give the antenna's real size")
    return sides


_Side = Annotated[float, not_negative("m", "20 mm")]
_Coordinate = Annotated[float, quantity("m", "0 mm")]
Sides = Annotated[tuple[_Side, _Side, _Side], BeforeValidator(_three), AfterValidator(_has_extent)]
Place = Annotated[tuple[_Coordinate, _Coordinate, _Coordinate], BeforeValidator(_three)]
