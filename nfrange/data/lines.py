"""What a measured cut and an alignment give. docs/cuts.md and docs/alignment.md give the keys."""

from collections.abc import Mapping, Sequence
from typing import Literal

from nfrange.data.json_object import Warned
from nfrange.data.notice import Notice
from nfrange.data.uncertainty import OfCase


class CutResult(OfCase):
    """One cut at one frequency and beam state. A figure that does not exist is None."""

    axis: str
    at: Mapping[str, float]
    region: Literal["far field", "near field"]
    far_field_distance_m: float
    peak_db: float
    peak_position: float
    edge_level_db: float | None = None
    peak_angle_deg: float | None = None
    beamwidth_deg: float | None = None
    sidelobe_db: float | None = None
    sidelobe_angle_deg: float | None = None
    uncalibrated_gain_db: float | None = None
    gain_dbi: float | None = None
    axial_ratio_db: float | None = None
    tilt_deg: float | None = None
    sense: Literal["right", "left", "linear"] | None = None


class ScanSize(OfCase):
    """What a plane's centre lines show at one frequency and beam state."""

    edge_level_db: float
    taper_factor: float
    gain_error_db: float | None
    span_m: Sequence[float] | None = None
    least_span_m: Sequence[float] | None = None
    valid_angle_deg: float | None = None
    needed_edge_level_db: float | None = None
    extrapolated: bool = False


class OfSeries(Warned):
    name: str
    serial_number: str | None = None
    operator: str | None = None
    notes: str | None = None
    simulated: bool
    probe: str
    distance_m: float
    points: int
    range_time_s: float
    files: Sequence[str]
    warnings: Sequence[Notice]


class CutSummary(OfSeries):
    """What `nfrange.cut` returns, and cut.json holds."""

    results: Sequence[CutResult]
    centre_lines: Sequence[ScanSize] = ()


class Boresight(OfCase):
    """Two directions, each as its angles towards +x and +y, with a 95% cone's radius."""

    boresight_deg: Sequence[float] | None
    boresight_expanded_deg: float | None
    scanner_tilt_deg: Sequence[float] | None
    scanner_tilt_expanded_deg: float | None


class Alignment(OfSeries):
    """What `nfrange.align` returns, and alignment.json holds. A plane has `results` instead.

    Each error is the true value less the indicated one, as in `[simulation]`. What is "expanded"
    is the half-width of its 95% interval.
    """

    theta_zero_deg: float | None = None
    theta_zero_expanded_deg: float | None = None
    axis_intersection_m: float | None = None
    axis_intersection_expanded_m: float | None = None
    chi_zero_deg: float | None = None
    chi_zero_expanded_deg: float | None = None
    difference_db: Mapping[str, float] | None = None
    measured_offsets_deg: Mapping[str, float] | None = None
    offsets_deg: Mapping[str, float] | None = None
    adjustments: Sequence[str] = ()
    results: Sequence[Boresight] = ()
