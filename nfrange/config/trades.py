"""The keys of `[processing]` that ask for a trade's figures, or for an array's elements."""

import math
import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from nfrange.config.fields import Angle, FilePath, Length, Section, beside_file, quantity
from nfrange.data.trade import Trade
from nfrange.probes import is_builtin
from nfrange.units import parse_quantity

Axis = Literal["+x", "-x", "+y", "-y", "+z", "-z"]
_TAPER = re.compile(
    r"\s*(uniform)\s*|\s*(taylor|chebyshev)(|[\s,]*[-−+\d][^/\\]*?(?<!\.csv))", re.I
)
_TRADE_KEYS: dict[Trade, tuple[str, ...]] = {
    "circular": ("coverage_deg", "hand"),
    "base-station": ("up", "sector_deg", "upper_span_deg"),
    "reflector": ("aperture_m", "beam_cone_deg"),
}


class Taper(NamedTuple):
    name: str
    sidelobe_db: float = 0.0

    def __str__(self) -> str:
        return self.name + f" {self.sidelobe_db:g} dB" * bool(self.sidelobe_db)


def is_a_path(key: str, value: str) -> bool:
    """Tells whether this text, as the value of one of these keys, names a file."""
    if key == "element_pattern":
        return not is_builtin(value)
    return key == "elements" or (key == "element_target" and not _TAPER.fullmatch(value))


def _element_pattern(given: object, info: ValidationInfo) -> str | Path:
    if isinstance(given, str) and is_builtin(given):
        return given
    try:
        return beside_file(given, info)
    except ValueError as error:
        raise ValueError(f"{error}; or name huygens, dipole or magnetic-dipole") from None


def _element_target(given: object, info: ValidationInfo) -> Taper | Path:
    if isinstance(given, str) and (taper := _TAPER.fullmatch(given)):
        if taper[1]:
            return Taper("uniform")
        level_db = -abs(parse_quantity(taper[3].strip(" ,"), "dB", "taylor -30 dB"))
        if not -100 <= level_db <= -14:
            raise ValueError(f'"{given}" is impossible. Give sidelobes from -14 to -100 dB')
        return Taper(taper[2].lower(), level_db)
    try:
        return beside_file(given, info, within="pattern.elements.csv")
    except ValueError as error:
        raise ValueError(
            f'{error}; or give a run that was processed with elements, or a taper: "uniform", '
            '"taylor -30 dB" or "chebyshev -30 dB"'
        ) from None


def _listed(given: object) -> object:
    return given if isinstance(given, list | tuple) else [given]


def _up_to(most: float, example: str) -> BeforeValidator:
    return quantity("deg", example, lambda x: 0.01 <= x <= most, f"from 0.01 to {most:g} deg")


_Power = Annotated[float, quantity("dBm", "30 dBm", lambda x: abs(x) <= 150, "within 150 dB of 0")]
_OneOrTwo = Annotated[tuple[Length, ...], Field(min_length=1, max_length=2)]


class TradeOptions(Section):
    """docs/trades.md and docs/arrays.md explain each key."""

    trade: Annotated[tuple[Trade, ...], BeforeValidator(_listed)] = ()
    coverage_deg: Annotated[float, _up_to(170, "60 deg")] | None = Field(None, alias="coverage")
    hand: Literal["right", "left"] | None = None
    up: Axis | None = None
    sector_deg: Annotated[float, _up_to(360, "120 deg")] | None = Field(None, alias="sector")
    upper_span_deg: Annotated[float, _up_to(90, "20 deg")] | None = Field(None, alias="upper_span")
    aperture_m: Annotated[_OneOrTwo, BeforeValidator(_listed)] | None = Field(
        None, alias="aperture"
    )
    beam_cone_deg: Annotated[float, _up_to(180, "3 deg")] | None = Field(None, alias="beam_cone")

    input_power_dbm: _Power | None = Field(None, alias="input_power")
    commanded_deg: Annotated[tuple[Angle, ...], Field(min_length=2, max_length=2)] | None = Field(
        None, alias="commanded"
    )
    elements: FilePath | None = None
    element_pattern: Annotated[str | Path, PlainValidator(_element_pattern)] | None = None
    element_target: Annotated[Taper | Path, PlainValidator(_element_target)] | None = None

    @property
    def trades(self) -> frozenset[Trade]:
        """Those that are named, and those of which a key is given."""
        implied = (t for t, keys in _TRADE_KEYS.items() if any(getattr(self, k) for k in keys))
        return frozenset((*self.trade, *implied))

    @property
    def area_m2(self) -> float | None:
        """Of a disc of one diameter, or of a rectangle of two sides."""
        if not (sides := self.aperture_m):
            return None
        return math.prod(sides) if len(sides) == 2 else math.pi * sides[0] ** 2 / 4
