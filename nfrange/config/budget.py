"""The range's `[tolerances]`, the job's `[target]`, and the parameter file of `nfrange budget`."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from nfrange.config.fields import Flag, Length, Section, not_negative, positive, quantity

_Error = Annotated[float, not_negative("m", "0.2 mm")]
_Phase = Annotated[float, not_negative("deg", "1 deg")]
_Fraction = Annotated[float, Field(strict=True, ge=0, lt=1)]
_Decibels = Annotated[float, quantity("dB", "0.1 dB", lambda x: 0 <= x <= 100, "0 to 100 dB")]
_Allowed = Annotated[
    float, quantity("dB", "0.1 dB", lambda x: 1e-6 <= x <= 20, "above zero and at most 20 dB")
]
_BelowPeak = Annotated[
    float, quantity("dB", "-30 dB", lambda x: -200 <= x < 0, "negative, down to -200 dB")
]
_Slight = Annotated[float, quantity("dB", "0.1 dB", lambda x: 0 <= x <= 2, "0 to 2 dB")]
_Tilt = Annotated[float, quantity("deg", "0.1 deg", lambda x: 0 <= x <= 10, "0 to 10 deg")]
_OffAxis = Annotated[float, quantity("deg", "20 deg", lambda x: 0 <= x < 90, "0 to under 90 deg")]

# Of the example ranges, in metres, degrees and dB. Copies of them are in users' files.
_EXAMPLE_VALUES: dict[str, list[float]] = {
    "xy": [1e-4],
    "z_systematic": [5e-5],
    "z_random": [2e-5],
    "phase": [0.5],
    "nonlinearity": [0.001],
    "reflection": [0.003],
    "probe_and_input": [0.15],
    "normalisation": [0.05],
    "port_match": [-20],
    "cable_match": [-30],
    "probe_pattern": [0.2],
    "probe_cross_polarisation": [-40],
    "probe_pointing": [0.25],
    "antenna_alignment": [0.05],
    "distance": [5e-4],
    "theta_zero": [0.02],
    "axis_intersection": [1e-4],
    "cable_flex": [0.5],
    "wall_reflection": [-35],
    "wall_distance": [1.5],
    "leakage": [-100, -110],
}
_COPIED = 10


def _check_paired(section: Section, *pairs: tuple[str, str]) -> None:
    fields = type(section).model_fields
    given = {fields[name].alias or name for name in section.model_fields_set}
    for pair in pairs:
        for one, other in (pair, pair[::-1]):
            if one in given and other not in given:
                raise ValueError(f"{other} is missing. Give it with {one}, or leave both out")


class Tolerances(Section):
    """The range's errors, as peak values. None is not declared, which is not the same as zero."""

    xy_m: _Error | None = Field(None, alias="xy")
    """Systematic error of the probe's position along the scan surface."""

    z_systematic_m: _Error | None = Field(None, alias="z_systematic")
    """Along the surface's normal. So is `z_random`, which differs from one point to the next."""

    z_random_m: _Error | None = Field(None, alias="z_random")
    phase_deg: _Phase | None = Field(None, alias="phase")
    """The receiver's, over the top 20 dB of the scan."""

    nonlinearity: _Fraction | None = None
    """The receiver's amplitude error, in dB for each dB below the scan's peak."""

    reflection: _Fraction | None = None
    """Between probe and antenna: half the fractional peak-to-peak ripple against distance."""

    probe_and_input_db: _Decibels | None = Field(None, alias="probe_and_input")
    """The probe's gain calibration and the normalisation to the input, together."""

    # The worst-case estimates have no use for the rest. docs/uncertainty.md explains each.
    normalisation_db: _Decibels | None = Field(None, alias="normalisation")
    port_match_db: _BelowPeak | None = Field(None, alias="port_match")
    cable_match_db: _BelowPeak | None = Field(None, alias="cable_match")
    probe_pattern_db: _Slight | None = Field(None, alias="probe_pattern")
    probe_cross_polarisation_db: _BelowPeak | None = Field(None, alias="probe_cross_polarisation")
    probe_pointing_deg: _Tilt | None = Field(None, alias="probe_pointing")
    antenna_alignment_deg: _Tilt | None = Field(None, alias="antenna_alignment")
    distance_m: _Error | None = Field(None, alias="distance")
    theta_zero_deg: _Tilt | None = Field(None, alias="theta_zero")
    axis_intersection_m: _Error | None = Field(None, alias="axis_intersection")
    cable_flex_deg: _Phase | None = Field(None, alias="cable_flex")
    wall_reflection_db: _BelowPeak | None = Field(None, alias="wall_reflection")
    wall_distance_m: Length | None = Field(None, alias="wall_distance")
    leakage_db: _BelowPeak | None = Field(None, alias="leakage")

    example: Flag | None = None
    """Whether the values that equal the example's are only that, and not the range's own."""

    @property
    def given(self) -> dict[str, float]:
        """The values that were declared, by key."""
        fields = type(self).model_fields
        own = ((name, value) for name, value in self if value is not None and name != "example")
        return {fields[name].alias or name: value for name, value in own}

    @property
    def example_keys(self) -> list[str]:
        """Those that are still the example's. A table that does not say is a copy if most are."""
        same = [
            key
            for key, value in self.given.items()
            if any(math.isclose(value, one) for one in _EXAMPLE_VALUES[key])
        ]
        return same if self.example or (self.example is None and len(same) >= _COPIED) else []

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        _check_paired(self, ("port_match", "cable_match"), ("wall_reflection", "wall_distance"))
        together_db = -1 if self.probe_and_input_db is None else self.probe_and_input_db
        if self.normalisation_db is not None and self.normalisation_db > together_db:
            raise ValueError(
                "normalisation is a part of probe_and_input. Give that, and no smaller"
            )
        return self


class Target(Section):
    """The largest errors that are acceptable, in either direction."""

    gain_db: _Allowed | None = Field(None, alias="gain")
    sidelobe_db: _BelowPeak | None = Field(None, alias="sidelobe")
    sidelobe_error_db: _Allowed | None = Field(None, alias="sidelobe_error")
    null_depth_db: _BelowPeak | None = Field(None, alias="null_depth")
    null_depth_error_db: _Allowed | None = Field(None, alias="null_depth_error")
    null_shift_deg: Annotated[float, positive("deg", "0.05 deg")] | None = Field(
        None, alias="null_shift"
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not self.model_fields_set:
            raise ValueError('is empty. Give one, such as gain = "0.1 dB", or remove the table')
        _check_paired(self, ("sidelobe", "sidelobe_error"), ("null_depth", "null_depth_error"))
        return self


class AntennaParameters(Section):
    area_m2: Annotated[float, positive("m^2", "5000 cm^2")] = Field(alias="area")
    width_m: Length = Field(alias="width")
    taper_factor: Annotated[float, Field(strict=True, ge=1, le=1000)]
    steering_deg: _OffAxis = Field(0.0, alias="steering")
    sidelobe_db: _BelowPeak | None = Field(None, alias="sidelobe")
    sidelobe_angle_deg: _OffAxis | None = Field(None, alias="sidelobe_angle")
    null_depth_db: _BelowPeak | None = Field(None, alias="null_depth")
    lobe_imbalance: _Fraction | None = None
    polarisation_ratio: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0
    channel_difference_db: _Decibels = Field(0.0, alias="channel_difference")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        _check_paired(self, ("null_depth", "lobe_imbalance"))
        if self.area_m2 > 1.001 * self.width_m * self.width_m:
            raise ValueError("area is more than width squared. Give the aperture's largest width")
        return self


class ScanParameters(Section):
    width_m: Length = Field(alias="width")
    valid_angle_deg: Annotated[
        float, quantity("deg", "60 deg", lambda x: 0 < x < 90, "between 0 and 90 deg")
    ] = Field(alias="valid_angle")
    edge_level_db: _BelowPeak = Field(alias="edge_level")
    signal_to_noise_db: (
        Annotated[float, quantity("dB", "60 dB", lambda x: 0 < x <= 300, "above 0, to 300 dB")]
        | None
    ) = Field(None, alias="signal_to_noise")


class Parameters(Section):
    """A planar measurement, described without a job or a scan."""

    frequency_hz: Annotated[
        float, quantity("Hz", "10 GHz", lambda x: 1e3 <= x <= 1e15, "from 1 kHz to 1000 THz")
    ] = Field(alias="frequency")
    antenna: AntennaParameters
    scan: ScanParameters
    tolerances: Tolerances = Tolerances.model_validate({})
    target: Target | None = None

    @model_validator(mode="after")
    def _scan_covers_antenna(self) -> Self:
        if self.scan.width_m <= self.antenna.width_m:
            raise ValueError(
                "scan.width is no more than antenna.width. Check both, and their units"
            )
        return self
