"""The job's `[limits]`: what the antenna must meet."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from nfrange.config.fields import Angle, Frequency, Length, Section, quantity
from nfrange.config.processing import Processing
from nfrange.data.notice import Code, Notice
from nfrange.data.trade import TRADE_FIGURES, Trade
from nfrange.units import parse_quantity

_Gain = Annotated[float, quantity("dBi", "20 dBi", lambda x: abs(x) <= 100, "within 100 dB of 0")]
_BelowPeak = Annotated[
    float,
    quantity("dB", "-25 dB", lambda x: -200 <= x <= 0, "relative to the peak, from -200 to 0 dB"),
]
_Ratio = Annotated[float, quantity("dB", "15 dB", lambda x: 0 <= x < 100, "from 0 to under 100 dB")]
_Power = Annotated[float, quantity("dBm", "30 dBm")]
_Offset = Annotated[float, quantity("deg", "20 deg", lambda x: abs(x) <= 180, "within 180 deg")]
_Error = Annotated[float, quantity("deg", "1 deg", lambda x: 0 < x <= 180, "above zero")]
_Points = tuple[tuple[float, float], ...]

# The figure of each limit, after its "min_" or "max_", where the two have different names.
_SHORT = {"efficiency": "total_efficiency"}
_KEYS = {re.sub(r"_(dbic|dbm|db|deg|m)$", "", key): key for key in TRADE_FIGURES} | _SHORT


class GainLimit(NamedTuple):
    level: float
    is_circular: bool
    """Whether it is in dBic, and so of one hand alone."""


def _gain(given: object) -> GainLimit:
    is_circular = isinstance(given, str) and given.rstrip().endswith(("dBic", "dBiC"))
    level = parse_quantity(str(given).rstrip()[:-1] if is_circular else given, "dBi", "20 dBi")
    if abs(level) > 100:
        raise ValueError(f'"{given}" is impossible. It must be within 100 dB of 0')
    return GainLimit(level, is_circular)


def _circular_gain(given: object) -> float:
    if not (isinstance(given, str) and "dBi" in given and (found := _gain(given)).is_circular):
        raise ValueError(f'{given!r} is not a gain of one hand. Write it as in "-3 dBic"')
    return found.level


def _efficiency(given: object) -> float:
    if isinstance(given, str) and given.rstrip().endswith("%"):
        share = parse_quantity(given.replace("%", "dB"), "dB", "60 %") / 100
    else:
        share = 10 ** (min(parse_quantity(given, "dB", '60 %" or "-2.2 dB'), 100) / 10)
    if not 0 < share <= 1:
        raise ValueError(f'"{given}" is impossible. It must be above 0 and up to 100 %, or 0 dB')
    return share


_EitherGain = Annotated[GainLimit, PlainValidator(_gain)]
_CircularGain = Annotated[float, PlainValidator(_circular_gain)]
_Efficiency = Annotated[float, PlainValidator(_efficiency)]


def _pair(example: str) -> BeforeValidator:
    def check(given: object) -> object:
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ValueError(f"{given!r} is not two values. Give them as in {example}")
        return given

    return BeforeValidator(check)


def _rising(points: _Points) -> _Points:
    angles = [angle for angle, _ in points]
    if len(set(angles)) < 2 or any(left > right for left, right in pairwise(angles)):
        raise ValueError("needs two or more angles, in rising order. Repeat an angle for a step")
    return points


def _in_order(points: _Points) -> _Points:
    if not any(level < 0 for _, level in _rising(points)):
        raise ValueError("are all at 0 dB, which is the peak and limits nothing. Lower some")
    return points


_Point = Annotated[tuple[_Offset, _BelowPeak], _pair('["20 deg", "-25 dB"]')]
_GainPoint = Annotated[tuple[_Offset, _Gain], _pair('["20 deg", "-3.5 dBi"]')]
_Planes = Annotated[
    tuple[Angle, ...],
    Field(min_length=1),
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
]


class Mask(Section):
    """A ceiling on the co-polar level: straight lines through (angle from the peak, level)."""

    cut: Literal["xz", "yz", "elevation", "azimuth"] | None = None
    points: Annotated[tuple[_Point, ...], AfterValidator(_in_order)]

    @model_validator(mode="before")
    @classmethod
    def _is_relative(cls, given: Any) -> Any:
        if isinstance(given, dict) and "dBi" in str(given.get("points")):
            raise ValueError("is relative to the peak. For levels in dBi use [[limits.gain_mask]]")
        return given


class GainMask(Section):
    """A ceiling in dBi: lines through (true angle, level), over θ at each φ or over φ at one θ."""

    points: Annotated[tuple[_GainPoint, ...], AfterValidator(_rising)]
    phi_deg: _Planes | None = Field(None, alias="phi")
    theta_deg: _Error | None = Field(None, alias="theta")
    component: Literal["co", "cross"] = "co"
    scale: Literal["linear", "log"] = "linear"
    """Against which the lines are straight: the angle, or its logarithm."""

    @model_validator(mode="after")
    def _is_one_kind_of_cut(self) -> Self:
        if self.phi_deg and self.theta_deg:
            raise ValueError("has both phi and theta. Give the one that its cut holds fixed")
        if self.scale == "log" and self.points[0][0] <= 0:
            raise ValueError('scale = "log" needs angles above zero. They hold on both sides')
        return self


class Limits(Section):
    min_gain: _EitherGain | None = None
    max_gain: _EitherGain | None = None
    min_directivity_dbi: _Gain | None = Field(None, alias="min_directivity")
    max_sidelobe_db: _BelowPeak | None = Field(None, alias="max_sidelobe")
    max_cross_polar_db: _BelowPeak | None = Field(None, alias="max_cross_polar")
    max_axial_ratio_db: _Ratio | None = Field(None, alias="max_axial_ratio")
    min_front_to_back_db: _Ratio | None = Field(None, alias="min_front_to_back")
    mask: tuple[Mask, ...] = ()
    gain_mask: tuple[GainMask, ...] = ()
    band_hz: Annotated[tuple[Frequency, Frequency], _pair('["9 GHz", "10 GHz"]')] | None = Field(
        None, alias="band"
    )

    # Each of these is held in the unit of its figure.
    min_coverage_gain: _CircularGain | None = None
    max_coverage_axial_ratio: _Ratio | None = None
    max_phase_centre_offset: Length | None = None
    max_phase_centre_variation: Length | None = None
    min_efficiency: _Efficiency | None = None
    min_radiation_efficiency: _Efficiency | None = None
    min_downtilt: _Offset | None = None
    max_downtilt: _Offset | None = None
    min_upper_sidelobe_suppression: _Ratio | None = None
    min_null_fill: _BelowPeak | None = None
    min_sector_xpd: _Ratio | None = None
    min_aperture_efficiency: _Efficiency | None = None
    min_illumination_efficiency: _Efficiency | None = None
    min_beam_efficiency: _Efficiency | None = None
    min_eirp: _Power | None = None
    max_eirp: _Power | None = None
    min_trp: _Power | None = None
    max_trp: _Power | None = None
    max_pointing_error: _Error | None = None
    max_scan_loss: _Ratio | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if not any(value not in (None, ()) for name, value in self if name != "band_hz"):
            raise ValueError('has no limit. Give one, such as min_gain = "20 dBi", or remove it')
        for name in ("gain", "downtilt", "eirp", "trp"):
            least, most = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if least is not None and most is not None and least > most:
                raise ValueError(f"min_{name} is above max_{name}. Swap them")
        if self.band_hz and self.band_hz[0] > self.band_hz[1]:
            raise ValueError("band ends below its start. Give the lower frequency first")
        return self

    @property
    def min_gain_dbi(self) -> float | None:
        return self.min_gain.level if self.min_gain and not self.min_gain.is_circular else None

    @property
    def max_gain_dbi(self) -> float | None:
        return self.max_gain.level if self.max_gain and not self.max_gain.is_circular else None

    def of_trades(self) -> Iterator[tuple[str, str, float]]:
        """Yields each limit on a trade's figure: its key, the figure's key, and its value."""
        for name, value in self:
            if isinstance(value, GainLimit):
                value = value.level if value.is_circular else None
            if value is not None and (figure := _KEYS.get(name[4:])):
                yield name, figure, value

    def asking(self, options: Processing) -> Processing:
        """Gives the options with every trade whose figures these limits name."""
        named: set[Trade | None] = {TRADE_FIGURES[key].trade for _, key, _ in self.of_trades()}
        if not (more := sorted(filter(None, named - options.trades))):
            return options
        return options.model_copy(update={"trade": (*options.trade, *more)})

    def foresee(self, frequency_hz: Sequence[float], options: Processing) -> list[Notice]:
        """Warnings, before a scan, of limits that it could not decide."""
        texts, given = [], options.as_record()
        if not any(map(self.apply_at, frequency_hz)):
            texts.append("limits.band holds none of the scan's frequencies. Widen it")
        if not options.gain and (self.min_gain_dbi, self.max_gain_dbi) != (None, None):
            texts.append(
                "the gain limit will be inconclusive, since the pattern is relative. "
                "Set gain in [processing]"
            )
        fields = {field.alias or name: name for name, field in Processing.model_fields.items()}
        for name, figure, _ in self.of_trades():
            if lacking := [key for key in TRADE_FIGURES[figure].needs if fields[key] not in given]:
                texts.append(
                    f"{name} will be inconclusive. Set {' and '.join(lacking)} in [processing]"
                )
        return [Notice(Code.LIMIT_UNDECIDABLE, text) for text in texts]

    def apply_at(self, frequency_hz: float) -> bool:
        # A receiver may read a frequency back a little off what was set.
        low, high = self.band_hz or (frequency_hz, frequency_hz)
        return low * (1 - 1e-6) <= frequency_hz <= high * (1 + 1e-6)
