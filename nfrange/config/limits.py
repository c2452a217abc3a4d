"""The job's `[limits]`: what the antenna must meet."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nfrange.config.fields import Frequency, Section, quantity
from nfrange.data.notice import Code, Notice

_Gain = Annotated[float, quantity("dBi", "20 dBi", lambda x: abs(x) <= 100, "within 100 dB of 0")]
_BelowPeak = Annotated[
    float,
    quantity("dB", "-25 dB", lambda x: -200 <= x <= 0, "relative to the peak, from -200 to 0 dB"),
]
_Offset = Annotated[float, quantity("deg", "20 deg", lambda x: abs(x) <= 180, "within 180 deg")]
_Points = tuple[tuple[float, float], ...]


def _pair(example: str) -> BeforeValidator:
    def check(given: object) -> object:
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ValueError(f"{given!r} is not two values. Give them as in {example}")
        return given

    return BeforeValidator(check)


def _in_order(points: _Points) -> _Points:
    angles = [angle for angle, _ in points]
    if len(set(angles)) < 2 or any(left > right for left, right in pairwise(angles)):
        raise ValueError("needs two or more angles, in rising order. Repeat an angle for a step")
    if not any(level < 0 for _, level in points):
        raise ValueError("are all at 0 dB, which is the peak and limits nothing. Lower some")
    return points


_Point = Annotated[tuple[_Offset, _BelowPeak], _pair('["20 deg", "-25 dB"]')]


class Mask(Section):
    """A ceiling on the co-polar level: straight lines through (angle from the peak, level)."""

    cut: Literal["xz", "yz", "elevation", "azimuth"] | None = None
    points: Annotated[tuple[_Point, ...], AfterValidator(_in_order)]


class Limits(Section):
    min_gain_dbi: _Gain | None = Field(None, alias="min_gain")
    max_gain_dbi: _Gain | None = Field(None, alias="max_gain")
    min_directivity_dbi: _Gain | None = Field(None, alias="min_directivity")
    max_sidelobe_db: _BelowPeak | None = Field(None, alias="max_sidelobe")
    max_cross_polar_db: _BelowPeak | None = Field(None, alias="max_cross_polar")
    mask: tuple[Mask, ...] = ()
    band_hz: Annotated[tuple[Frequency, Frequency], _pair('["9 GHz", "10 GHz"]')] | None = Field(
        None, alias="band"
    )

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if not self.model_dump(exclude={"band_hz"}, exclude_defaults=True):
            raise ValueError('has no limit. Give one, such as min_gain = "20 dBi", or remove it')
        least, most = self.min_gain_dbi, self.max_gain_dbi
        if least is not None and most is not None and least > most:
            raise ValueError("min_gain is above max_gain. Swap them")
        if self.band_hz and self.band_hz[0] > self.band_hz[1]:
            raise ValueError("band ends below its start. Give the lower frequency first")
        return self

    def foresee(self, frequency_hz: Sequence[float], *, absolute: bool) -> list[Notice]:
        """Warnings, before a scan, of limits that it could not decide."""
        warnings = []
        if not any(map(self.apply_at, frequency_hz)):
            warnings.append(
                Notice(
                    Code.LIMIT_UNDECIDABLE,
                    "limits.band holds none of the scan's frequencies. Widen it",
                )
            )
        if not absolute and (self.min_gain_dbi, self.max_gain_dbi) != (None, None):
            warnings.append(
                Notice(
                    Code.LIMIT_UNDECIDABLE,
                    "the gain limit will be inconclusive, since the pattern is relative. "
                    "Set gain in [processing]",
                )
            )
        return warnings

    def apply_at(self, frequency_hz: float) -> bool:
        # A receiver may read a frequency back a little off what was set.
        low, high = self.band_hz or (frequency_hz, frequency_hz)
        return low * (1 - 1e-6) <= frequency_hz <= high * (1 + 1e-6)
