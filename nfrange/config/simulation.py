"""The job's `[simulation]` table. With no impairment named, the simulated range is ideal."""

from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from nfrange.config.fields import (
    Angle,
    Duration,
    Flag,
    Interval,
    Length,
    Place,
    Section,
    beside_file,
    not_negative,
    quantity,
)

BuiltinAntenna = Literal["array", "aperture", "horn", "column"]

_Offset = Annotated[float, quantity("m", "0.1 mm")]
_Spread = Annotated[float, not_negative("m", "0.05 mm")]
_Play = Annotated[float, not_negative("deg", "0.1 deg")]
_Gain = Annotated[float, quantity("dB", "0.5 dB", lambda db: abs(db) <= 200, "within ±200 dB")]
_Slight = Annotated[float, quantity("dB", "0.02 dB", lambda db: abs(db) <= 6, "within ±6 dB")]
_Ripple = Annotated[float, quantity("dB", "0.2 dB", lambda db: 0 <= db <= 6, "from 0 to 6 dB")]
_Fraction = Annotated[float, quantity("dB", "-30 dB", lambda db: db <= 0, "0 dB or less")]
_Reflection = Annotated[float, quantity("dB", "-20 dB", lambda db: db < 0, "less than 0 dB")]
_Power = Annotated[float, quantity("dBm", "-30 dBm", lambda p: abs(p) <= 300, "within ±300 dBm")]


def _antenna(name: object, info: ValidationInfo) -> object:
    if name is None or name in get_args(BuiltinAntenna):
        return name
    if not isinstance(name, str) or "." not in name:
        raise ValueError(
            f'"{name}" is not a built-in antenna. Use one of {", ".join(get_args(BuiltinAntenna))}'
            ', or a file with its suffix, such as "dipoles.csv"'
        )
    return beside_file(name, info)


class Steer(Section):
    theta_deg: Angle = Field(alias="theta")
    phi_deg: Angle = Field(0.0, alias="phi")


class SlowChange(Section):
    amplitude_db: _Gain = Field(0.0, alias="amplitude")
    phase_deg: Angle = Field(0.0, alias="phase")


class Cable(Section):
    gain_db: _Gain = Field(0.0, alias="gain")
    phase_deg: Angle = Field(0.0, alias="phase")
    delay_s: Duration = Field(0.0, alias="delay")
    flex_deg: _Play = Field(0.0, alias="flex")
    """The rms phase that depends on where the axes are, at the job's highest frequency."""

    jitter_deg: _Play = Field(0.0, alias="jitter")
    """The same for a phase that differs from each place to the next, as a loose cable's does."""


class Nonlinearity(Section):
    """The receiver's error for each 20 dB by which its input is above `reference`."""

    amplitude_db: _Slight = Field(0.0, alias="amplitude")
    phase_deg: Angle = Field(0.0, alias="phase")
    reference_dbm: _Power = Field(-20.0, alias="reference")


class Ripple(Section):
    """A sinusoid of one scan axis, as from a lead screw or a gear. The sizes are peak values."""

    axis: Literal["x", "y", "z", "theta", "phi"]
    period_m: Length = Field(alias="period")
    """Along a turning axis, it is of arc at the scan's distance."""

    along_m: _Offset = Field(0.0, alias="along")
    normal_m: _Offset = Field(0.0, alias="normal")
    phase_deg: Angle = Field(0.0, alias="phase")


class PositionError(Section):
    """Where the probe is, less where the axes say. The first four are rms values."""

    along_m: _Spread = Field(0.0, alias="along")
    normal_m: _Spread = Field(0.0, alias="normal")
    random_along_m: _Spread = Field(0.0, alias="random_along")
    random_normal_m: _Spread = Field(0.0, alias="random_normal")
    distance_m: _Offset = Field(0.0, alias="distance")
    axis_intersection_m: _Offset = Field(0.0, alias="axis_intersection")
    theta_zero_deg: Angle = Field(0.0, alias="theta_zero")
    chi_zero_deg: Angle = Field(0.0, alias="chi_zero")
    ripple: Ripple | None = None


class Backlash(Section):
    x: _Spread = 0.0
    y: _Spread = 0.0
    z: _Spread = 0.0
    r: _Spread = 0.0
    theta: _Play = 0.0
    phi: _Play = 0.0
    chi: _Play = 0.0


class Rotation(Section):
    """Right-handed turns about the fixed x, y and z axes, in that order."""

    x_deg: Angle = Field(0.0, alias="x")
    y_deg: Angle = Field(0.0, alias="y")
    z_deg: Angle = Field(0.0, alias="z")


class ProbeError(Section):
    """How the probe in the chamber differs from the one that the job names."""

    gain_db: _Gain = Field(0.0, alias="gain")
    pattern_db: _Slight = Field(0.0, alias="pattern")
    """At 60° from boresight; it grows as 1 − cos θ."""

    cross_polarisation_db: _Fraction | None = Field(None, alias="cross_polarisation")
    cross_phase_deg: Angle = Field(90.0, alias="cross_phase")
    pointing: Rotation | None = None


class Mismatch(Section):
    """The magnitudes of the four reflection coefficients. Their phases are seeded."""

    source_db: _Reflection | None = Field(None, alias="source")
    antenna_db: _Reflection | None = Field(None, alias="antenna")
    probe_db: _Reflection | None = Field(None, alias="probe")
    load_db: _Reflection | None = Field(None, alias="load")


class Echo(Section):
    """A wall: its reflection coefficient, and its distance from the antenna's origin."""

    level_db: _Fraction = Field(alias="level")
    distance_m: Length = Field(alias="distance")
    wall: Literal["side", "other-side", "ceiling", "floor", "behind-antenna", "behind-probe"] = (
        "side"
    )


def _listed(echoes: object) -> object:
    return echoes if isinstance(echoes, list | tuple) else [] if echoes is None else [echoes]


class Fault(Section):
    name: str
    at_s: Duration | None = Field(None, alias="at")
    device: str | None = None
    times: Annotated[int, Field(strict=True, ge=1, le=10_000)] = 1
    for_s: Interval | None = Field(None, alias="for")


def _named(fault: object) -> object:
    return {"name": fault} if isinstance(fault, str) else fault


class Simulation(Section):
    antenna: Annotated[BuiltinAntenna | Path | None, PlainValidator(_antenna)] = None
    aperture_m: tuple[Length, Length] | None = Field(None, alias="aperture")
    centre_m: Place | None = Field(None, alias="centre")
    """With `aperture`: a built-in antenna's true size and place, whatever the job declares."""

    steer: Steer | None = None
    taper_db: _Fraction | None = Field(None, alias="taper")
    dead_elements: tuple[tuple[_Offset, _Offset, _Offset], ...] = ()
    terminated: Flag = False

    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    noise_dbm: _Power | None = Field(None, alias="noise")
    """At the receiver's input, in 1 Hz of IF bandwidth."""

    compression_dbm: _Power | None = Field(None, alias="compression")
    """The input that reads 0.1 dB low."""

    point_overhead_s: Duration | None = Field(None, alias="point_overhead")
    """The receiver's true time for each frequency, of which the range file has a guess."""

    nonlinearity: Nonlinearity | None = None
    drift: SlowChange | None = None
    leakage_db: _Fraction | None = Field(None, alias="leakage")
    cable: Cable = Cable.model_validate({})
    mismatch: Mismatch | None = None
    channel_imbalance: SlowChange | None = None
    multiple_reflections_db: _Ripple = Field(0.0, alias="multiple_reflections")
    echo: Annotated[tuple[Echo, ...], BeforeValidator(_listed)] = ()
    position_error: PositionError = PositionError.model_validate({})
    backlash: Backlash = Backlash()
    misalignment: Rotation | None = None
    probe_error: ProbeError = ProbeError.model_validate({})
    faults: tuple[Annotated[Fault, BeforeValidator(_named)], ...] = ()
