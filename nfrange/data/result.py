"""What processing finds at each frequency and beam state. docs/processing.md gives the keys."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from nfrange.data.json_object import JsonObject, Warned
from nfrange.data.notice import UNRELIABLE, Code, Notice
from nfrange.data.polarisation import Basis
from nfrange.data.trade import AgainstAngle, ArraySummary
from nfrange.data.uncertainty import Budget, Case, LimitCheck, OfCase, Uncertainty, Verdict

__all__ = ["Case", "Fit", "Lobe", "PeakSidelobe", "Result", "Summary"]


class Lobe(JsonObject):
    """A sidelobe or a null: its angle from the peak along a cut, and its level below the peak."""

    offset_deg: float
    level_db: float


class PeakSidelobe(JsonObject):
    """The highest sidelobe of the whole valid region: its level below the peak, and direction."""

    level_db: float
    theta_deg: float
    phi_deg: float


class Fit(JsonObject):
    """How equivalent sources were fitted to the samples. Levels are over the largest sample."""

    sources: Literal["currents", "modes"]
    unknowns: int
    samples: int
    check_points: int
    residual_db: float
    check_error_db: float | None
    iterations: int | None
    converged: bool
    supported_share: float


class _Links(NamedTuple):
    notices: tuple[Notice, ...] = ()
    uncertainty: Uncertainty | None = None
    checks: tuple[LimitCheck, ...] = ()


class Result(OfCase):
    """The pattern parameters at one frequency and beam state.

    Each key of summary.json is an attribute, and `result["directivity_dbi"]` works too. A figure
    that does not exist or was not asked for is None. Figures that belong to a cut are mappings by
    the cut's name: "xz" and "yz", or "elevation" and "azimuth".

    Example:
        >>> result = run.results[0]
        >>> result.directivity_dbi, result.beamwidth_deg["xz"], result.is_reliable
    """

    directivity_dbi: float
    gain_dbi: float | None
    total_efficiency: float | None
    ieee_gain_dbi: float | None
    radiation_efficiency: float | None
    peak_theta_deg: float
    peak_phi_deg: float
    beamwidth_deg: Mapping[str, float | None] | None = None
    arc_beamwidth_deg: Mapping[str, float | None] | None = None
    peak_sidelobe: PeakSidelobe | None = None
    highest_sidelobe: Mapping[str, Lobe | None] | None = None
    first_sidelobes: Mapping[str, Sequence[Lobe | None]] | None = None
    first_nulls: Mapping[str, Sequence[Lobe | None]] | None = None
    front_to_back_db: float | None = None
    axial_ratio_db: float | None = None
    tilt_deg: float | None = None
    slant_deg: float | None = None
    sense: Literal["right", "left", "linear"] | None = None
    cross_polar_db: float | None = None
    cross_polar_basis: str | None = None
    phase_centre_m: Sequence[float] | None = None
    fit: Fit | None = None
    true_directivity_dbi: float | None = None
    error_db: float | None = None

    # docs/trades.md and docs/arrays.md give these, which are there if they were asked for.
    hand: Literal["right", "left"] | None = None
    gain_dbic: float | None = None
    coverage_deg: float | None = None
    coverage_gain_dbic: float | None = None
    coverage_axial_ratio_db: float | None = None
    coverage_phase_centre_m: Sequence[float] | None = None
    phase_centre_offset_m: float | None = None
    phase_centre_variation_m: float | None = None
    against_angle: AgainstAngle | None = None
    up: str | None = None
    downtilt_deg: float | None = None
    upper_sidelobe_suppression_db: float | None = None
    null_fill_db: float | None = None
    sector_deg: float | None = None
    sector_slant_deg: float | None = None
    sector_xpd_db: float | None = None
    aperture_efficiency: float | None = None
    illumination_efficiency: float | None = None
    beam_cone_deg: float | None = None
    beam_efficiency: float | None = None
    eirp_dbm: float | None = None
    trp_dbm: float | None = None
    commanded_deg: Sequence[float] | None = None
    scan_angle_deg: float | None = None
    pointing_error_deg: float | None = None
    peak_level_db: float | None = None
    scan_loss_db: float | None = None
    scan_loss_from: str | None = None
    elements: ArraySummary | None = None
    undetermined: Mapping[str, str] | None = None

    _links = _Links()

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings that concern this frequency and beam state."""
        return self._links.notices

    @property
    def uncertainty(self) -> Uncertainty | None:
        """Its own budget, assessed or interpolated. None if the run has none."""
        return self._links.uncertainty

    @property
    def checks(self) -> tuple[LimitCheck, ...]:
        """How it met each of the job's limits."""
        return self._links.checks

    @property
    def doubt(self) -> str | None:
        """Why none of its figures can be relied on, if that is so."""
        codes = {notice.code for notice in self.notices}
        return next((reason for code, reason in UNRELIABLE.items() if code in codes), None)

    @property
    def is_reliable(self) -> bool:
        """False if the scan is undersampled or incomplete, or the beam leaves the valid region."""
        return self.doubt is None

    @property
    def basis(self) -> Basis | None:
        """The polarisation basis of `cross_polar_db`."""
        return Basis.from_label(self.cross_polar_basis) if self.cross_polar_basis else None

    @property
    def worst_sidelobe(self) -> Lobe | None:
        """The higher of the two cuts' highest sidelobes."""
        lobes = filter(None, (self.highest_sidelobe or {}).values())
        return max(lobes, key=lambda lobe: lobe.level_db, default=None)

    def linked(
        self,
        case: Case,
        notices: Iterable[Notice],
        uncertainty: Uncertainty | None = None,
        checks: Iterable[LimitCheck] = (),
    ) -> "Result":
        """Gives a copy that knows what its JSON leaves to other keys."""
        copy, own = self.replaced(), tuple(one for one in notices if one.concerns(*case))
        vars(copy)["_links"] = _Links(own, uncertainty, tuple(checks))
        return copy


class Summary(Warned):
    """What `nfrange transform` prints with --json. With a run's keys too, it is summary.json."""

    results: Sequence[Result]
    warnings: Sequence[Notice]
    name: str = ""
    serial_number: str | None = None
    operator: str | None = None
    notes: str | None = None
    simulated: bool = False
    geometry: str | None = None
    distance_m: float | None = None
    probe: str | None = None
    valid_region: str | None = None
    options: Mapping[str, Any] | None = None
    files: Sequence[str] = ()
    range_time_s: float = 0.0
    points: int | None = None
    undersampled: bool = False
    budget: Budget | None = None
    limits: Verdict | None = None

    @property
    def replaced_pattern(self) -> tuple[Notice, ...]:
        """The notice that a run's pattern.h5 is no longer its own, if that is so."""
        return tuple(notice for notice in self.notices if notice.code == Code.PATTERN_REPLACED)

    def linked_results(self) -> tuple[Result, ...]:
        """Gives each result with its notices, its uncertainty and its checks."""
        checks: dict[Case, list[LimitCheck]] = {}
        for check in self.limits.checks if self.limits else ():
            checks.setdefault(check.case, []).append(check)
        notices = self.notices
        budgets = {own.case: own for own in self.budget.results} if self.budget else {}
        return tuple(
            one.linked(one.case, notices, budgets.get(one.case), checks.get(one.case, ()))
            for one in self.results
        )
