"""The figures that one trade or another asks for. docs/trades.md defines each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from nfrange.data.json_object import JsonObject
from nfrange.data.polarisation import MAX_AXIAL_RATIO_DB
from nfrange.physics import amplitude

Trade = Literal["circular", "base-station", "reflector"]
_LEAST = 1e-10


class Measure(NamedTuple):
    """Between a figure and its size: the quantity, never negative, in which its errors add."""

    size: Callable[[float], float]
    value: Callable[[float], float]


def _level_db(size: float) -> float:
    return 20 * math.log10(max(size, _LEAST))


def axial_ratio_db(share: float) -> float:
    """Of a field whose unwanted hand is this share of its wanted one."""
    share = min(max(share, 0), 1)
    return min(_level_db(1 + share) - _level_db(1 - share), MAX_AXIAL_RATIO_DB)


_PLAIN = Measure(float, lambda size: max(size, 0.0))
_LEVEL = Measure(amplitude, _level_db)
_BELOW = Measure(lambda db: amplitude(-db), lambda size: 0.0 - _level_db(size))
_RATIO = Measure(lambda db: math.tanh(db * math.log(10) / 40), axial_ratio_db)
_FROM_ZENITH = Measure(lambda tilt: tilt + 90, lambda polar: polar - 90)
_LOSS = Measure(lambda db: db + 400, lambda size: size - 400)
_SHOWN = {"m": (1e3, "mm"), "fraction": (100, "%")}


@dataclass(frozen=True)
class TradeFigure:
    key: str
    """In a result."""

    title: str
    unit: str
    measure: Measure
    trade: Trade | None = None

    needs: tuple[str, ...] = ()
    """The keys of [processing] without which it does not exist."""

    power: int = 0
    """It goes as the total power to this exponent, so power that misses the scan moves it."""

    def number(self, value: float) -> str:
        """As it is shown, without its unit."""
        shown = value * _SHOWN.get(self.unit, (1,))[0]
        return f"{round(shown, 2) + 0.0:.2f}"

    def text(self, value: float) -> str:
        return f"{self.number(value)} {self.shown_unit}"

    @property
    def shown_unit(self) -> str:
        return _SHOWN.get(self.unit, (1, self.unit))[1]


_GAIN, _POWER = ("gain",), ("gain", "input_power")
_F = TradeFigure
TRADE_FIGURES = {
    figure.key: figure
    for figure in (
        _F("gain_dbic", "Circular gain", "dBic", _LEVEL, "circular", _GAIN),
        _F("coverage_gain_dbic", "Least gain in coverage", "dBic", _LEVEL, "circular", _GAIN),
        _F("coverage_axial_ratio_db", "Worst axial ratio in coverage", "dB", _RATIO, "circular"),
        _F("phase_centre_offset_m", "Phase centre offset", "m", _PLAIN, "circular"),
        _F("phase_centre_variation_m", "Phase centre variation", "m", _PLAIN, "circular"),
        _F("total_efficiency", "Total efficiency", "fraction", _PLAIN, None, _GAIN, 1),
        _F(
            "radiation_efficiency",
            "Radiation efficiency",
            "fraction",
            _PLAIN,
            needs=("gain", "antenna_match"),
            power=1,
        ),
        _F("downtilt_deg", "Downtilt", "deg", _FROM_ZENITH, "base-station"),
        _F(
            "upper_sidelobe_suppression_db",
            "Upper sidelobe suppression",
            "dB",
            _BELOW,
            "base-station",
        ),
        _F("null_fill_db", "Null fill", "dB", _LEVEL, "base-station"),
        _F("sector_xpd_db", "Least XPD in the sector", "dB", _BELOW, "base-station"),
        _F(
            "aperture_efficiency",
            "Aperture efficiency",
            "fraction",
            _PLAIN,
            "reflector",
            ("gain", "aperture"),
        ),
        _F(
            "illumination_efficiency",
            "Illumination efficiency",
            "fraction",
            _PLAIN,
            "reflector",
            ("aperture",),
            -1,
        ),
        _F("beam_efficiency", "Beam efficiency", "fraction", _PLAIN, "reflector", power=-1),
        _F("eirp_dbm", "EIRP", "dBm", _LEVEL, needs=_POWER),
        _F("trp_dbm", "TRP", "dBm", _LEVEL, needs=_POWER, power=1),
        _F("pointing_error_deg", "Pointing error", "deg", _PLAIN),
        _F("scan_loss_db", "Scan loss", "dB", _LOSS),
        _F("peak_level_db", "Peak level", "dB", _LEVEL),
    )
}


class Bounds(JsonObject):
    """A trade's figure, and the ends of its 95% interval, in the unit of its key.

    If the interval is withheld, the ends are None and `withheld` says why.
    """

    value: float
    lower: float | None
    upper: float | None
    withheld: str | None = None

    @classmethod
    def about(cls, key: str, value: float, below: float, above: float) -> "Bounds":
        """`below` and `above` are changes of the figure's size."""
        measure = TRADE_FIGURES[key].measure
        ends = [measure.value(measure.size(value) + change) for change in (-below, above)]
        return cls(value=value, lower=min(*ends, value), upper=max(*ends, value))

    @classmethod
    def without(cls, value: float, cause: str) -> "Bounds":
        return cls(value=value, lower=None, upper=None, withheld=cause)

    def reach(self, key: str) -> tuple[float, float]:
        """Gives back what `about` took. Where an end met the end of the scale, the other counts."""
        size = TRADE_FIGURES[key].measure.size
        value, (least, most) = size(self.value), sorted((size(self["lower"]), size(self["upper"])))
        below, above = value - least, most - value
        is_full = TRADE_FIGURES[key].measure is _RATIO and most > 0.999
        return max(below, above * (least <= 2 * _LEAST)), max(above, below * is_full)


class AgainstAngle(JsonObject):
    """Lists over the angle from the antenna's axis. Each holds the extreme of a whole cone."""

    angle_deg: Sequence[float]
    axial_ratio_db: Sequence[float]
    least_dbic: Sequence[float]
    """Gain if the pattern is absolute, and otherwise directivity. So is `most_dbic`."""

    most_dbic: Sequence[float]
    least_phase_m: Sequence[float]
    """The phase about the phase centre, as a length. So is `most_phase_m`."""

    most_phase_m: Sequence[float]


class ArraySummary(JsonObject):
    """What the table of element excitations shows. Elements are numbered from 1."""

    count: int
    dead: Sequence[int]
    undetermined: int
    """How many combinations of excitations leave too little trace in the valid region."""

    residual_db: float
    """The part of the pattern's power that the elements do not explain."""

    amplitude_rms_db: float | None
    """The departure of the live elements from the target. So is `phase_rms_deg`."""

    phase_rms_deg: float | None
