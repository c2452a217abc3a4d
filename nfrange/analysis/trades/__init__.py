"""The figures of each trade, which are found only when they are asked for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nfrange.analysis.cuts import Cuts
from nfrange.analysis.gain import Calibration
from nfrange.analysis.peak import Peak, level_of
from nfrange.analysis.trades.base_station import base_station_figures, mast_frame
from nfrange.analysis.trades.circular import Hand, circular_figures
from nfrange.analysis.trades.elements import ElementArray, element_table
from nfrange.analysis.trades.readout import Found, Rays, Readout, axis_vector, frame_about
from nfrange.analysis.trades.reflector import reflector_figures
from nfrange.analysis.view import View
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Table
from nfrange.data.result import Case, Result
from nfrange.data.trade import TRADE_FIGURES, Trade
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import ComplexArray, FloatArray, amplitude


class Subject(NamedTuple):
    """What is known of one frequency and beam state, besides its far field."""

    case: Case
    facing: str
    has_cross: bool
    is_flat: bool
    """Whether the scan saw the front alone."""

    calibration: Calibration | None


@dataclass(frozen=True, eq=False, kw_only=True)
class TradeRequest:
    """docs/trades.md and docs/arrays.md explain the keys of [processing] that these come from."""

    trades: frozenset[Trade] = frozenset()
    facing: str | None = None
    coverage_deg: float = 60.0
    hand: Hand | None = None
    up: str | None = None
    sector_deg: float = 120.0
    upper_span_deg: float = 20.0
    area_m2: float | None = None
    beam_cone_deg: float | None = None
    input_power_dbm: float | None = None
    array: ElementArray | None = None

    commanded_deg: Mapping[str | None, Sequence[float]] = field(default_factory=dict)
    """By beam state: the θ and φ that it was steered to, in the scan's frame."""

    def added(
        self, result: Result, view: View, subject: Subject
    ) -> tuple[Result, dict[str, Table], list[Notice]]:
        """Gives the result with its further figures, the table of elements, and notices."""
        aim = self._aim(view, subject.case.state)
        if not (self.trades or self.array or aim is not None or self.input_power_dbm is not None):
            return result, {}, []
        theta, phi = result.peak_theta_deg, result.peak_phi_deg
        level = level_of(at_peak := view.at(np.array([theta]), np.array([phi])))
        found = self.find(view, Peak(theta, phi, float(level[0]), bool(at_peak[2][0])), subject)
        keys: dict[str, Any] = {
            one.key: one.value for one in found.readouts if one.key not in result
        }
        keys |= found.facts | dict.fromkeys(found.undetermined)
        notices = [
            Notice(
                Code.FIGURE_UNDETERMINED,
                f"There is no {', '.join(k for k, c in found.undetermined.items() if c == cause)}: "
                f"{cause}.",
            )
            for cause in dict.fromkeys(found.undetermined.values())
        ]
        if found.undetermined:
            keys["undetermined"] = found.undetermined
        tables = {}
        if self.array:
            tables["elements"], keys["elements"], more = element_table(
                view, self.array, axis_vector(subject.facing), aim, subject.case
            )
            notices += more
        return result.replaced(**keys), tables, notices

    def find(self, view: View, peak: Peak, subject: Subject) -> Found:
        """Gives the readout of every figure but the elements'."""
        absolute, has_cross = subject.calibration is not None, subject.has_cross
        parts = [self._powers(view, peak, subject), self._steering(view, peak, subject)]
        if "circular" in self.trades:
            frame = frame_about(axis_vector(subject.facing))
            how = {"absolute": absolute, "has_cross": has_cross}
            parts.append(circular_figures(view, peak, frame, self.coverage_deg, self.hand, **how))
        if "base-station" in self.trades:
            looks_sideways = not (self.facing or subject.is_flat) and Cuts(peak).sideways
            up = self.up or ("+z" if subject.facing[1] != "z" or looks_sideways else "+y")
            frame, spans = mast_frame(peak, up, self.facing), (self.sector_deg, self.upper_span_deg)
            parts += [base_station_figures(view, peak, frame, *spans, has_cross)]
            parts[-1].facts["up"] = up
        if "reflector" in self.trades:
            parts.append(reflector_figures(view, peak, self.area_m2, self.beam_cone_deg, absolute))
        return Found(
            [readout for part in parts for readout in part.readouts],
            {key: fact for part in parts for key, fact in part.facts.items()},
            {key: cause for part in parts for key, cause in part.undetermined.items()},
        )

    def _aim(self, view: View, state: str | None) -> FloatArray | None:
        angles = self.commanded_deg.get(state, self.commanded_deg.get(None))
        return None if angles is None else view.from_scan_frame(unit_vectors(*angles)[0])

    def _powers(self, view: View, peak: Peak, subject: Subject) -> Found:
        """The efficiencies, and what the input power makes of them and of the gain."""
        if subject.calibration is None:
            return Found()
        top, found = Rays.to(peak, np.eye(3)), Found()

        def radiated(key: str, factor: float, exponent: float = 1) -> None:
            def sizes(_: ComplexArray, power: FloatArray) -> FloatArray:
                return factor * (power[:, None, None] / (4 * math.pi)) ** exponent

            size = factor * (view.power() / (4 * math.pi)) ** exponent
            value = TRADE_FIGURES[key].measure.value(size)
            found.readouts.append(Readout(key, value, top[:0], sizes))

        radiated("total_efficiency", 1.0)
        if (reflection := subject.calibration.antenna_reflection) is not None:
            radiated("radiation_efficiency", 1 / (1 - abs(reflection) ** 2))
        if self.input_power_dbm is not None:
            drive = amplitude(self.input_power_dbm)
            radiated("trp_dbm", drive, 0.5)
            eirp = Readout.on("eirp_dbm", view, top, lambda f, _: drive * f, on_beam=True)
            found.readouts.append(eirp)
        return found

    def _steering(self, view: View, peak: Peak, subject: Subject) -> Found:
        if (aim := self._aim(view, subject.case.state)) is None:
            return Found()
        towards = unit_vectors(peak.theta_deg, peak.phi_deg)[0]
        theta, phi = (round(float(angle), 6) for angle in angles_deg(aim))
        facts = {
            "commanded_deg": [theta, phi],
            "scan_angle_deg": _between_deg(aim, axis_vector(subject.facing)),
            "pointing_error_deg": _between_deg(aim, towards),
        }
        top = Rays.to(peak, np.eye(3))
        return Found([Readout.on("peak_level_db", view, top, lambda f, _: f, on_beam=True)], facts)


NO_TRADES = TradeRequest()


def _between_deg(one: FloatArray, other: FloatArray) -> float:
    return math.degrees(math.atan2(np.linalg.norm(np.cross(one, other)), one @ other))


def scan_references(results: Sequence[Result]) -> dict[float, Result]:
    """By frequency: the first beam state that is steered the least, if there are several."""
    steered: dict[float, list[Result]] = {}
    for result in results:
        if result.scan_angle_deg is not None:
            steered.setdefault(result.frequency_hz, []).append(result)
    return {
        frequency_hz: min(own, key=lambda one: round(one["scan_angle_deg"], 6))
        for frequency_hz, own in steered.items()
        if len(own) > 1
    }


def with_scan_loss(results: Sequence[Result]) -> list[Result]:
    references = scan_references(results)
    return [
        one.replaced(
            scan_loss_db=reference["peak_level_db"] - one["peak_level_db"],
            scan_loss_from=reference.state,
        )
        if (reference := references.get(one.frequency_hz)) and "peak_level_db" in one
        else one
        for one in results
    ]
