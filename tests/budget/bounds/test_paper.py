"""Tables 1 to 4 and the worked numbers, recomputed from the paper's formulas.

Where the printed value differs, docs/error-bounds.md says why.
"""

import math

import numpy as np
import pytest

from nfrange.budget.bounds.formulas import Measurement, least_reflection_eta
from nfrange.budget.bounds.of_scan import planar_case
from nfrange.budget.bounds.table import BEAM_SLOPE
from nfrange.budget.bounds.validity import is_loose
from nfrange.geometry import AntennaSize, Surface
from tests.budget.bounds.nbs import BANDS, budget_of


def rounds_to(text):
    """Within the rounding of the last digit written."""
    return pytest.approx(float(text), abs=0.55 * 10 ** -len(text.partition(".")[2]))


def cell(row, figure):
    """A bare name is in the paper's linear form (2c); "beamwidth" is by its (5c)."""
    if figure == "beamwidth":
        return row["beamwidth_fraction"] / BEAM_SLOPE
    return row[figure] if figure in row else 8.7 * row["eta"][figure]


TABLES = [
    ("finite_scan", "X", "gain 0.0088 sidelobe 0.157 beamwidth 0.0014 polarisation_ratio 0.0010"),
    ("finite_scan", "X", "null_depth 0.280 null_shift_deg 0.000000 lobes 0.0088"),
    *(("xy", band, "gain 0.0102 sidelobe 0.182 beamwidth 0.0017") for band in BANDS),
    *(("xy", band, "polarisation_ratio 0.0012 null_depth 0.324 lobes 0.0102") for band in BANDS),
    ("z_systematic", "X", "gain 0.00646 sidelobe 2.98 sidelobe_db 2.56 sidelobe_db_lower -3.65"),
    ("z_systematic", "K", "gain 0.0259 sidelobe 5.96 sidelobe_db 4.53 sidelobe_db_lower -10.05"),
    ("z_systematic", "X", "beamwidth 0.027 polarisation_ratio 0.0007 null_depth 0.424"),
    ("z_systematic", "K", "beamwidth 0.055 polarisation_ratio 0.0030 null_depth 0.848"),
    ("z_systematic", "X", "null_shift_deg 0.057 lobes_db 0.166 lobes 0.168"),
    ("z_systematic", "K", "null_shift_deg 0.057 lobes_db 0.329 lobes 0.335"),
    ("nonlinearity", "X", "gain 0.035 sidelobe 0.309 beamwidth 0.0028 polarisation_ratio 0.0040"),
    ("nonlinearity", "X", "null_depth 0.0348 null_shift_deg 0.000000 lobes 0.0174"),
    ("phase", "X", "null_shift_deg 0.026"),
    ("phase", "K", "null_shift_deg 0.013"),
]


def pairs(cells):
    return zip(cells.split()[::2], cells.split()[1::2], strict=True)


@pytest.mark.parametrize(("term", "band", "cells"), TABLES)
def test_tables_1_to_3(tmp_path, term, band, cells):
    row = budget_of(tmp_path, frequency=BANDS[band])["terms"][term]
    for figure, value in pairs(cells):
        assert cell(row, figure) == rounds_to(value), figure


@pytest.mark.parametrize(
    ("band", "z_systematic", "cells"),
    [
        ("X", 0.2, "gain_db 0.176 sidelobe_db 3.21 sidelobe_db_lower -5.14 null_shift_deg 0.083"),
        ("K", 0.2, "gain_db 0.201 sidelobe_db 5.01 sidelobe_db_lower -13.2 null_shift_deg 0.070"),
        ("X", 0.2, "polarisation_ratio 0.0204 null_depth_db 1.491 null_depth 1.63"),
        ("K", 0.2, "polarisation_ratio 0.0234 null_depth_db 1.727 null_depth 1.91"),
        ("X", 0, "sidelobe_db 0.858 beamwidth 0.007 lobes_db 0.144"),
        ("K", 0, "sidelobe_db 0.787 beamwidth 0.007 lobes_db 0.139"),
    ],
)
def test_table_4(tmp_path, band, z_systematic, cells):
    # The paper turns its 0.1 dB into a ratio with 8.7 for 20/ln 10.
    probe = f"{0.1 / 8.7 * 20 / math.log(10)} dB"
    tolerances = {"z_systematic": f"{z_systematic} mm", "probe_and_input": probe}
    total = budget_of(tmp_path, frequency=BANDS[band], tolerances=tolerances)["total"]
    for figure, value in pairs(cells):
        assert cell(total, figure) == rounds_to(value), figure


@pytest.mark.parametrize(
    ("term", "error", "antenna", "cells"),
    [
        ("z_random", "0.249 mm", {}, "gain 0.0100"),
        ("z_random", "0.26 mm", {}, "gain 0.0109"),
        ("z_random", "0.815 mm", {}, "gain 0.107"),
        ("z_systematic", "0.326 mm", {"null_depth": "-25 dB"}, "null_depth 0.389 lobes 0.273"),
        ("phase", "0.01 rad", {}, "gain 0.00044"),
        ("nonlinearity", 0.001, {"taper_factor": 2}, "gain 0.0087"),
        ("nonlinearity", 0.01, {"taper_factor": 2}, "gain 0.087"),
        ("reflection", 0.01, {}, "gain 0.087"),
    ],
)
def test_worked_numbers(tmp_path, term, error, antenna, cells):
    row = budget_of(tmp_path, antenna=antenna, tolerances={term: error})["terms"][term]
    for figure, value in pairs(cells):
        assert cell(row, figure) == rounds_to(value), figure


def test_equation_66_gives_a_hundredth_of_a_decibel(tmp_path):
    terms = budget_of(tmp_path, tolerances={"xy": "0.138 mm", "z_systematic": "0.138 mm"})["terms"]
    assert cell(terms["xy"], "gain") + cell(terms["z_systematic"], "gain") == rounds_to("0.010")


@pytest.mark.parametrize(("band", "gain", "null"), [("X", "33.7", "15.3"), ("K", "32.8", "14.0")])
def test_equivalent_stray_signal(tmp_path, band, gain, null):
    total = budget_of(tmp_path, frequency=BANDS[band])["total"]
    for key, down in (("gain_db", gain), ("null_depth_db", null)):
        # These were worked from the table's rounded decibels.
        assert -20 * math.log10(total[key] / 8.7) == pytest.approx(float(down), abs=0.2)


def centred(radius_m, distance_m, ratio, frequency_hz=10e9):
    axis = np.linspace(-1, 1, 5) * radius_m * ratio
    surface = Surface(axis, axis, distance_m, AntennaSize(radius_m=radius_m))
    return planar_case(surface, frequency_hz, 1)


@pytest.mark.parametrize(
    ("radius_m", "distance_m", "ratio", "gamma_deg"),
    [
        (1, 1, 2**0.5, "67.5"),
        (0.4, 0.25, 1.7, "41.8"),
        (0.4, 0.25, 1.2, "72.3"),
        (0.23, 0.4318, 1.05, "88.5"),
    ],
)
def test_valid_angles(radius_m, distance_m, ratio, gamma_deg):
    assert 90 - centred(radius_m, distance_m, ratio).valid_angle_deg == rounds_to(gamma_deg)


@pytest.mark.parametrize(("gamma_deg", "loose"), [(83.7, False), (83.9, True)])
def test_limit_34(gamma_deg, loose):
    ratio = 1 + 0.4318 / 0.23 / math.tan(math.radians(gamma_deg))
    assert is_loose(centred(0.23, 0.4318, ratio, 59.96e9)) == loose


@pytest.mark.parametrize(("angle", "holds"), [("20.6 deg", True), ("20.8 deg", False)])
def test_limit_33(tmp_path, angle, holds):
    found = budget_of(tmp_path, antenna={"sidelobe_angle": angle}, scan={"valid_angle": "45 deg"})
    assert (found["terms"]["finite_scan"]["sidelobe_db"] is not None) == holds


def test_far_sidelobes_feel_the_receiver_by_tenths_of_a_decibel(tmp_path):
    def error_db(angle_deg):
        antenna = {"sidelobe": "-40 dB", "sidelobe_angle": f"{angle_deg} deg"}
        return cell(budget_of(tmp_path, antenna=antenna)["terms"]["nonlinearity"], "sidelobe")

    assert error_db(24) == error_db(60) == rounds_to("0.18")
    halfway = math.degrees(6 * 0.0326 / 0.8)
    assert error_db(halfway) == pytest.approx((error_db(1) + error_db(60)) / 2, rel=1e-3)


def test_lower_limit_of_the_reflections():
    sizes = dict.fromkeys(("area_m2", "width_m", "valid_angle_deg", "distance_m"), 1)
    case = Measurement(
        wavelength_m=0.0326, taper_factor=3, scan_width_m=1.6, noise_area_m2=1, **sizes
    )
    assert least_reflection_eta(1, 10 ** (-45 / 20), case) == rounds_to("0.000016")
