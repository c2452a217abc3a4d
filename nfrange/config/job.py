"""The job file: one scan of one antenna."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from nfrange.config.budget import Target
from nfrange.config.fields import (
    Bandwidth,
    Count,
    Duration,
    FilePath,
    Flag,
    Frequency,
    Interval,
    Length,
    Level,
    Place,
    Power,
    Section,
    Sides,
    beside_file,
    not_negative,
    positive,
    quantity,
)
from nfrange.config.limits import Limits
from nfrange.config.processing import Processing
from nfrange.config.range import GeometryName, ReceiverSetup
from nfrange.config.simulation import Simulation
from nfrange.geometry import AntennaSize, Box
from nfrange.probes import is_builtin
from nfrange.units import format_frequency, parse_quantity

MAX_FREQUENCIES = 20_001


class _Band(Section):
    start: Frequency
    stop: Frequency
    points: Annotated[Count, Field(le=MAX_FREQUENCIES)]


_FREQUENCY_LIST = TypeAdapter(list[Frequency])


def listed_frequencies(given: object) -> tuple[float, ...]:
    if isinstance(given, dict):
        band = _Band.model_validate(given)
        if (band.points == 1) != (band.start == band.stop):
            raise ValueError("start and stop must be equal for one point, and differ for more")
        listed = np.linspace(band.start, band.stop, band.points).round(3).tolist()
    else:
        listed = _FREQUENCY_LIST.validate_python(_as_list(given))
    if not 0 < len(listed) <= MAX_FREQUENCIES:
        raise ValueError(
            f'has {len(listed)} frequencies. List 1 to {MAX_FREQUENCIES}, such as ["10 GHz"]'
        )
    ordered = sorted(listed)
    for lower, upper in pairwise(ordered):
        if lower == upper:
            raise ValueError(f"{format_frequency(lower)} is listed twice. Remove one")
    return tuple(ordered)


def _as_list(given: object) -> object:
    return given if isinstance(given, list) else [given]


def _step(text: object) -> tuple[float, str]:
    """A step with its unit, "m" or "deg"; which an axis needs depends on the geometry."""
    try:
        step = parse_quantity(text, "deg", ""), "deg"
    except ValueError:
        step = parse_quantity(text, "m", '12 mm" or "2 deg'), "m"
    if step[0] <= 0:
        raise ValueError(f'"{text}" is impossible. It must be more than zero, or left out')
    return step


def named_probe(name: object, info: ValidationInfo) -> str | Path:
    if isinstance(name, str) and is_builtin(name):
        return name
    try:
        return beside_file(name, info)
    except ValueError as error:
        raise ValueError(
            f"{error}; or name a built-in probe: dipole, magnetic-dipole, huygens, "
            "or a waveguide size such as WR-90"
        ) from None


_Step = Annotated[tuple[float, str], PlainValidator(_step)]
_OneOrTwo = Field(min_length=1, max_length=2)
_Position = Annotated[float, quantity("m", "0 mm")]


class Antenna(Section):
    name: str = "antenna"
    radius_m: Length = Field(alias="radius")
    cylinder_radius_m: Length | None = Field(None, alias="cylinder_radius")
    aperture_m: tuple[Length, Length] | None = Field(None, alias="aperture")
    front_m: Annotated[float, not_negative("m", "20 mm")] = Field(0.0, alias="front")
    size_m: Sides | None = Field(None, alias="size")
    centre_m: Place | None = Field(None, alias="centre")

    @model_validator(mode="after")
    def _has_a_whole_box(self) -> Self:
        if self.centre_m and not self.size_m:
            raise ValueError("centre is that of the antenna's box, which has no size. Give both")
        if self.centre_m and math.hypot(*self.centre_m) > self.radius_m * 1.001:
            raise ValueError(
                "centre lies beyond radius. "
                "Give the radius of a sphere about the origin that holds the whole antenna"
            )
        return self

    @model_validator(mode="after")
    def _fits_its_sphere(self) -> Self:
        reaches = {
            "cylinder_radius": self.cylinder_radius_m or 0,
            "half the aperture": max(self.aperture_m or (0,)) / 2,
            "front": self.front_m,
        }
        if beyond := [key for key, reach in reaches.items() if reach > self.radius_m * 1.001]:
            raise ValueError(
                f"radius is less than {' and '.join(beyond)}. "
                "Give the radius of a sphere about the origin that holds the whole antenna"
            )
        width_m = self.aperture_m[0] if self.aperture_m else 0.0
        if width_m / 2 > (self.cylinder_radius_m or self.radius_m) * 1.001:
            raise ValueError(
                "cylinder_radius is less than half the aperture's width. "
                "Give the radius of a cylinder about z that holds the whole antenna"
            )
        return self

    @property
    def size(self) -> AntennaSize:
        width, height = self.aperture_m or (2 * self.radius_m,) * 2
        return AntennaSize(
            radius_m=self.radius_m,
            cylinder_radius_m=self.cylinder_radius_m,
            width_m=width,
            height_m=height,
            box=Box(self.size_m, self.centre_m or (0.0, 0.0, 0.0)) if self.size_m else None,
        )


class ScanSettings(Section):
    geometry: GeometryName
    frequency_hz: Annotated[tuple[float, ...], PlainValidator(listed_frequencies)] = Field(
        alias="frequencies"
    )
    distance_m: Length = Field(alias="distance")
    valid_angle_deg: (
        Annotated[float, quantity("deg", "60 deg", lambda a: 0 < a < 90, "between 0 and 90 deg")]
        | None
    ) = Field(None, alias="valid_angle")
    span_m: Annotated[tuple[Length, ...], _OneOrTwo, BeforeValidator(_as_list)] = Field(
        (), alias="span"
    )
    centre_m: Annotated[tuple[_Position, ...], _OneOrTwo, BeforeValidator(_as_list)] = Field(
        (), alias="centre"
    )
    theta_max_deg: (
        Annotated[float, quantity("deg", "120 deg", lambda a: 0 < a <= 180, "up to 180 deg")] | None
    ) = Field(None, alias="theta_max")
    layout: Literal["full-phi", "half-phi"] | None = None
    step: Annotated[tuple[_Step, ...], _OneOrTwo, BeforeValidator(_as_list)] = ()
    allow_undersampling: Flag = False
    sampling: Literal["nyquist", "minimal"] = "nyquist"
    check_limit_db: Annotated[float, quantity("dB", "-55 dB", lambda db: db < 0, "below 0 dB")] = (
        Field(-55.0, alias="check_limit")
    )
    motion: Literal["stepped", "continuous", "timed"] = "stepped"
    fast_axis: Literal["x", "y", "z", "theta", "phi"] | None = None
    max_smear: Annotated[float, Field(strict=True, gt=0, le=0.5)] = 0.05


class ReceiverSettings(Section):
    if_bandwidth_hz: Bandwidth | None = Field(None, alias="if_bandwidth")
    power_dbm: Power | None = Field(None, alias="power")
    averages: Annotated[Count, Field(le=65536)] | None = None
    parameter: str | None = None
    setup: ReceiverSetup | None = None


class WatchSettings(Section):
    """The checks on the signal before and during a scan."""

    enabled: Flag = True
    min_snr_db: Level = Field(20.0, alias="min_snr")
    interval_s: Interval | None = Field(None, alias="interval")
    drift_limit_db: Annotated[float, positive("dB", "1 dB")] = Field(1.0, alias="drift_limit")
    phase_limit_deg: Annotated[float, positive("deg", "45 deg")] = Field(45.0, alias="phase_limit")
    max_pause_s: Duration = Field(3600.0, alias="max_pause")
    retries: Annotated[int, Field(strict=True, ge=0, le=20)] = 4


def _named_once(states: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
    names = [state.get("name") for state in states]
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise ValueError('each state needs a name of its own, such as { name = "beam 1" }')
    return states


class Beams(Section):
    """The states of a phased array, and the user's function that selects one.

    With no hook they are the ports of an antenna, each with its `parameter`, all read at once.
    """

    hook: FilePath | None = None
    function: str = "set_state"
    states: Annotated[tuple[dict[str, Any], ...], Field(min_length=1), AfterValidator(_named_once)]
    settling_time_s: Duration = Field(0.0, alias="settling_time")
    timeout_s: Interval = Field(10.0, alias="timeout")

    @model_validator(mode="after")
    def _can_be_told_apart(self) -> Self:
        if not all(isinstance(parameter, str) and parameter for parameter in self.ports):
            raise ValueError(
                "has no hook. Name the Python file that selects a state; or, for the ports of an "
                'antenna, give each state its own, as in { name = "left", parameter = "S21" }'
            )
        if len(set(self.ports)) < len(self.ports):
            raise ValueError("two states have the same parameter. Give each port its own")
        return self

    @property
    def ports(self) -> tuple[Any, ...]:
        return () if self.hook else tuple(state.get("parameter") for state in self.states)


def _as_text(given: object) -> object:
    return str(given) if type(given) is int else given


class Particulars(Section):
    """Which unit was measured, and by whom. They are stored and shown, and change no result."""

    serial_number: Annotated[str | None, BeforeValidator(_as_text)] = None
    operator: str | None = None
    notes: str | None = None

    @property
    def particulars(self) -> dict[str, str]:
        """Those that were given, by key."""
        return {key: text for key in Particulars.model_fields if (text := getattr(self, key))}


class JobTables(Particulars):
    range: FilePath
    probe: Annotated[str | Path, PlainValidator(named_probe)]
    prompt: str | None = None
    """What the operator must do first. A real scan waits for `nfrange continue`."""

    antenna: Antenna
    scan: ScanSettings
    receiver: ReceiverSettings = ReceiverSettings.model_validate({})
    watch: WatchSettings = WatchSettings.model_validate({})
    beams: Beams | None = None
    target: Target | None = None
    limits: Limits | None = None
    processing: Processing = Processing.model_validate({})
    simulation: Simulation = Simulation.model_validate({})

    @property
    def ports(self) -> tuple[str, ...]:
        """The parameters of a multi-port antenna."""
        return self.beams.ports if self.beams else ()

    @property
    def switched(self) -> Beams | None:
        """The states that are selected one after another."""
        return None if self.ports else self.beams

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(state["name"] for state in self.beams.states) if self.beams else ()
