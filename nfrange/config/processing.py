"""How a scan is processed: the job's `[processing]` table, and the options of `transform`."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from nfrange.config.fields import Angle, FilePath, Flag, Length, Section, beside_file, quantity
from nfrange.config.trades import Axis, Taper, TradeOptions, is_a_path
from nfrange.geometry import Box
from nfrange.physics import FloatArray
from nfrange.probes import as_probe, is_builtin
from nfrange.probes.horn import PyramidalHorn
from nfrange.probes.waveguide import WAVEGUIDES
from nfrange.units import format_position, parse_quantity

MAX_AXIS_POINTS = 1_000_001
_A_GAIN = re.compile(r"\s*[-+−]?[\d.,]+\s*[A-Za-z]*\s*")


@dataclass(frozen=True)
class Span:
    """`count` even steps from `start` to `stop`, both included."""

    start: float
    stop: float
    count: int

    @property
    def values(self) -> FloatArray:
        return np.round(np.linspace(self.start, self.stop, self.count), 12) + 0.0

    def __str__(self) -> str:
        step = (self.stop - self.start) / (self.count - 1) if self.count > 1 else 1
        return f"{self.start:.12g}:{self.stop:.12g}:{step:.12g}"


def parse_sweep(text: object, largest: float = 720) -> Span:
    """Reads "A:B:STEP", or one value. A ValueError says what is wrong.

    A step that divides the range to within its own rounding, such as 1.065089 for 180/169, ends
    exactly on B.
    """
    example = "-1:1:0.01" if largest <= 1 else "0:90:0.5"
    remedy = f'Write START:STOP:STEP without units, such as "{example}", or one value'
    try:
        numbers = [float(part) for part in str(text).replace("−", "-").split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
        raise ValueError(f'"{text}" is not a range. {remedy}')
    start, stop, step = numbers if len(numbers) == 3 else (*numbers, *numbers, 1.0)
    if max(abs(start), abs(stop)) > largest:
        raise ValueError(f'"{text}" goes beyond -{largest:g} to {largest:g}. {remedy}')
    if start == stop:
        return Span(start, stop, 1)
    if step <= 0 or stop < start:
        raise ValueError(f'"{text}" does not ascend in steps above zero. {remedy}')
    steps = (stop - start) / step
    if steps >= MAX_AXIS_POINTS:
        raise ValueError(f'"{text}" has over {MAX_AXIS_POINTS:,} values. Use a larger step')
    if round(steps) and abs(steps - round(steps)) <= min(1e-4 * steps, 0.05):
        return Span(start, stop, round(steps) + 1)
    return Span(start, start + math.floor(steps) * step, math.floor(steps) + 1)


def _gain(given: object, info: ValidationInfo) -> float | Path:
    """A gain in dBi, or a file of gain against frequency."""
    if isinstance(given, str) and not _A_GAIN.fullmatch(given):
        return beside_file(given, info)
    gain_dbi = parse_quantity(given, "dBi", "16.5 dBi")
    if abs(gain_dbi) > 100:
        raise ValueError(f'"{given}" is impossible. It must be within 100 dB of isotropic')
    return gain_dbi


def _run_or_file(given: object, info: ValidationInfo) -> Path:
    return beside_file(given, info, within="scan.h5")


def _alignment_or_file(given: object, info: ValidationInfo) -> Path:
    return beside_file(given, info, within="alignment.json")


def _three(example: str) -> Callable[[object], object]:
    def check(given: object) -> object:
        if not isinstance(given, list | tuple) or len(given) != 3:
            raise ValueError(f"{given!r} is not three values. Give them as in {example}")
        return given

    return check


_Angles = Annotated[Span, PlainValidator(lambda text: parse_sweep(text))]
_Cosines = Annotated[Span, PlainValidator(lambda text: parse_sweep(text, 1))]
_Gain = Annotated[float | Path, PlainValidator(_gain)]
_Position = Annotated[float, quantity("m", "0 mm", lambda x: abs(x) < 1e4, "within 10 km")]
_Origin = Annotated[tuple[_Position, ...], BeforeValidator(_three('["0 mm", "0 mm", "25 mm"]'))]
_Rotation = Annotated[tuple[Angle, ...], BeforeValidator(_three('["0 deg", "90 deg", "0 deg"]'))]

_Doubt = Annotated[float, quantity("dB", "0.3 dB", lambda x: 0 <= x <= 10, "0 to 10 dB")]
_Share = Annotated[float, quantity("dB", "-20 dB", lambda x: -200 <= x <= 10, "-200 to 10 dB")]
_Delay = Annotated[float, quantity("s", "2 ns", lambda t: abs(t) < 1e-3, "within 1 ms")]


def _length_or_flag(given: object) -> float | bool:
    if isinstance(given, bool):
        return given
    length_m = parse_quantity(given, "m", "60 mm")
    if abs(length_m) > 100:
        raise ValueError(f'"{given}" is impossible. It must be within 100 m')
    return length_m


def _two_delays(given: object) -> object:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError(f'{given!r} is not a start and a stop. Give them as in ["0 ns", "3 ns"]')
    return given


_LengthOrFlag = Annotated[float | bool, PlainValidator(_length_or_flag)]
_Gate = Annotated[tuple[_Delay, _Delay], BeforeValidator(_two_delays)]

# Each key, and the gain methods that use it.
GAIN_KEYS = {
    "through": ("direct",),
    "calibrated": ("direct",),
    "probe_gain": ("direct",),
    "probe_match": ("direct",),
    "probe_cable_match": ("direct",),
    "standard": ("comparison",),
    "standard_gain": ("comparison",),
    "standard_horn": ("comparison",),
    "standard_uncertainty": ("comparison",),
    "standard_match": ("comparison",),
    "active": ("direct", "comparison"),
    "input_power": ("direct", "comparison"),
    "antenna_match": ("direct", "comparison"),
    "antenna_cable_match": ("direct", "comparison"),
}


def names_a_file(key: str, value: object) -> bool:
    """Tells whether this value of a key of [processing] is a path."""
    if not isinstance(value, str) or not value.strip():
        return False
    if key in ("probe_gain", "standard_gain"):
        return not _A_GAIN.fullmatch(value)
    files = {*GAIN_KEYS, "position_errors", "alignment", "linearity"} - {
        "calibrated",
        "active",
        "standard_uncertainty",
        "standard_horn",
        "input_power",
    }
    return key in files or is_a_path(key, value)


def _waveguide(name: str) -> str:
    if (known := as_probe(name).name if is_builtin(name) else name) not in WAVEGUIDES:
        raise ValueError(f'"{name}" is not a size of waveguide. Give one such as "WR-90"')
    return known


class StandardHorn(Section):
    waveguide: Annotated[str, AfterValidator(_waveguide)]
    aperture_m: tuple[Length, Length] = Field(alias="aperture")
    length_m: Length = Field(alias="length")

    @model_validator(mode="after")
    def _flares(self) -> Self:
        assert self.horn
        return self

    @property
    def horn(self) -> PyramidalHorn:
        return PyramidalHorn(self.waveguide, *self.aperture_m, self.length_m)

    def __str__(self) -> str:
        sizes = (format_position(one_m, "m") for one_m in (*self.aperture_m, self.length_m))
        return ", ".join((self.waveguide, *sizes))


class Processing(TradeOptions):
    """docs/processing.md explains each key."""

    theta: _Angles | None = None
    phi: _Angles | None = None
    azimuth: _Angles | None = None
    elevation: _Angles | None = None
    u: _Cosines | None = None
    v: _Cosines | None = None
    origin_m: _Origin | None = Field(None, alias="origin")
    rotation_deg: _Rotation | None = Field(None, alias="rotation")

    basis: Literal["ludwig3", "ludwig2", "theta-phi", "circular"] | None = None
    tilt_deg: Angle | None = Field(None, alias="tilt")
    figures: Literal["peak", "all"] = "all"
    modes: Flag = False
    algorithm: Literal["sphere", "hemisphere", "equatorial"] | None = None

    solver: Literal["fft", "fit"] | None = None
    aut_size_m: _Origin | None = Field(None, alias="aut_size")
    aut_centre_m: _Origin | None = Field(None, alias="aut_centre")
    currents: Flag = False
    fixture_size_m: _Origin | None = Field(None, alias="fixture_size")
    fixture_centre_m: _Origin | None = Field(None, alias="fixture_centre")

    back_projection_m: _LengthOrFlag = Field(False, alias="back_projection")
    facing: Axis | None = None
    mode_filter_m: _LengthOrFlag = Field(False, alias="mode_filter")
    mode_filter_centre_m: _Origin | None = Field(None, alias="mode_filter_centre")
    gate_s: _Gate | None = Field(None, alias="gate")
    correct_positions: Flag = False
    position_errors: FilePath | None = None
    alignment: Annotated[Path, PlainValidator(_alignment_or_file)] | None = None
    linearity: FilePath | None = None

    co_polar: Flag = False
    """Whether the user vouches that a scan of one rotation misses nothing of note."""

    unscanned_power_db: _Share | None = Field(None, alias="unscanned_power")
    scheduler: str | None = None

    gain: Literal["direct", "comparison"] | None = None
    through: FilePath | None = None
    calibrated: Flag = False
    """Whether the user vouches that the scan, over the through if there is one, is true S21."""

    probe_gain: _Gain | None = None
    standard: Annotated[Path, PlainValidator(_run_or_file)] | None = None
    standard_gain: _Gain | None = None
    standard_horn: StandardHorn | None = None
    standard_uncertainty_db: _Doubt | None = Field(None, alias="standard_uncertainty")
    active: Flag = False
    """Whether the antenna has an amplifier, so that its gain may exceed its directivity."""

    antenna_match: FilePath | None = None
    antenna_cable_match: FilePath | None = None
    probe_match: FilePath | None = None
    probe_cable_match: FilePath | None = None
    standard_match: FilePath | None = None

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        names = {field.alias or name: name for name, field in type(self).model_fields.items()}

        def given(key: str) -> bool:
            value = getattr(self, names[key])
            return value is not None and value is not False

        faults = [
            f'{key} is used only with gain = "{" or ".join(methods)}". Set gain, or remove it'
            for key, methods in GAIN_KEYS.items()
            if given(key) and self.gain not in methods
        ]
        pairs = [("azimuth", "elevation"), ("u", "v")]
        if self.gain == "comparison":
            if not (given("standard") and (given("standard_gain") or given("standard_horn"))):
                faults.append(
                    "gain by comparison needs standard and standard_gain. Give both; or for a "
                    "pyramidal horn, standard and standard_horn"
                )
            if given("standard_gain") and given("standard_horn"):
                faults.append("standard_gain and standard_horn each give its gain. Remove one")
            if given("antenna_cable_match"):
                pairs.append(("antenna_match", "standard_match"))
        faults += [f"{a} and {b} go together. Give both" for a, b in pairs if given(a) != given(b)]
        if self.mode_filter_m is False and self.mode_filter_centre_m:
            faults.append("mode_filter_centre needs mode_filter. Give the antenna's radius there")
        if self.mode_filter_m is not False and self.mode_filter_m <= 0:
            faults.append("mode_filter is the antenna's radius. Give one above zero")
        faults += [
            f"{key} is used only with elements. Give the table of their positions"
            for key in ("element_pattern", "element_target")
            if given(key) and not self.elements
        ]
        if self.up and self.facing and self.up[1] == self.facing[1]:
            faults.append("up and facing lie along one axis. Give the axis that points at the sky")
        if (self.fixture_size_m is None) != (self.fixture_centre_m is None):
            faults.append("fixture_size and fixture_centre go together. Give both")
        if self.fixture_size_m and (min(self.fixture_size_m) < 0 or not any(self.fixture_size_m)):
            faults.append("fixture_size is the lengths of a box. Give them above zero")
        if self.solver == "fft" and (self.currents or self.fixture_size_m):
            faults.append('currents and a fixture come from a fit. Leave out solver = "fft"')
        if self.gate_s and self.gate_s[1] <= self.gate_s[0]:
            faults.append("gate must stop after it starts. Give the earlier delay first")
        if faults:
            raise ValueError("; ".join(faults))
        return self

    @property
    def awaits_standard(self) -> bool:
        """Whether the standard is a job, which a queue is still to measure."""
        return self.standard is not None and self.standard.suffix.lower() == ".toml"

    @property
    def asks_for_a_fit(self) -> bool:
        return self.solver == "fit" or self.currents or self.fixture_size_m is not None

    @property
    def fixture(self) -> Box | None:
        size, centre = self.fixture_size_m, self.fixture_centre_m
        return Box(size, centre) if size and centre else None  # type: ignore[arg-type]

    def for_samples(self) -> "Processing":
        """Keeps the corrections of the samples, which suit any scan on the same range."""
        keys = ["linearity", "gate_s", "co_polar", "correct_positions", "position_errors"]
        keys.append("alignment")
        return NO_OPTIONS.model_copy(update={key: getattr(self, key) for key in keys})

    def as_record(self) -> dict[str, object]:
        """The options that were chosen, as JSON-ready values."""
        record: dict[str, object] = {}
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            # A length of zero equals False. Where the work ran is no part of the result.
            if name != "scheduler" and (value != field.default or isinstance(value, float)):
                record[name] = list(value) if isinstance(value, tuple) else value
                if isinstance(value, Span | Path | Taper | StandardHorn):
                    record[name] = str(value)
        return record


NO_OPTIONS = Processing.model_validate({})
