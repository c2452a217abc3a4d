"""Parameter files: the formulas' ranges, bad input, and the designer."""

import json
import math

import pytest

from nfrange import design, worst_case
from nfrange.errors import InputError
from tests.budget.bounds.nbs import X_BAND, budget_of, write_parameters
from tests.jobs import nfrange

APERTURE_TERMS = {"finite_scan", "xy", "z_systematic", "z_random", "phase", "nonlinearity"}


@pytest.mark.parametrize(
    ("changes", "figure", "without", "words"),
    [
        ({"frequency": "3 GHz"}, "gain", APERTURE_TERMS | {"reflection"}, "small, 8.0 wave"),
        ({"antenna": {"taper_factor": 30}}, "gain", APERTURE_TERMS | {"reflection"}, "uniform"),
        (
            {"scan": {"valid_angle": "88 deg"}},
            "gain",
            APERTURE_TERMS | {"reflection"},
            "near field",
        ),
        ({"scan": {"valid_angle": "2 deg"}}, "gain", APERTURE_TERMS | {"reflection"}, "near field"),
        ({"antenna": {"steering": "10 deg"}}, "gain", APERTURE_TERMS - {"finite_scan"}, "steered"),
        ({"antenna": {"steering": "30 deg"}}, "gain", APERTURE_TERMS, "too wide"),
        ({"antenna": {"sidelobe_angle": "40 deg"}}, "sidelobe", {"finite_scan"}, "end at 25.7"),
        ({"scan": {"edge_level": "-12 dB"}}, "gain", {"finite_scan"}, "only 12.0 dB"),
        ({"tolerances": {"z_systematic": "3 mm"}}, "gain", {"z_systematic"}, "0.58 rad"),
        ({"antenna": {"sidelobe": "-35 dB"}}, "sidelobe", {"z_systematic"}, "exceed the field"),
    ],
)
def test_outside_its_range_a_formula_gives_a_reason(tmp_path, changes, figure, without, words):
    found = budget_of(tmp_path, **changes)
    assert {t for t, row in found["terms"].items() if row[f"{figure}_db"] is None} == without
    for row in (found["total"], *(found["terms"][term] for term in without)):
        assert row[f"{figure}_db"] is row[f"{figure}_db_lower"] is None
        assert figure in row["reasons"]
        assert figure not in row["eta"]
    assert words in found["total"]["reasons"][figure]
    assert any(words in warning for warning in found["warnings"])


def test_polarisation(tmp_path):
    eta = budget_of(tmp_path)["total"]["eta"]["gain"] + 0.002 * 6 / 8.686
    antenna = {"polarisation_ratio": 0.5, "channel_difference": "6 dB"}
    total = budget_of(tmp_path, antenna=antenna)["total"]
    assert total["polarisation_ratio"] == pytest.approx(1.25 * eta, rel=1e-5)
    assert total["tilt_deg"] == pytest.approx(math.degrees(eta * 1.25 / 0.75), rel=1e-5)
    circular = budget_of(tmp_path, antenna={"polarisation_ratio": 1})["total"]
    assert circular["tilt_deg"] is None
    assert "circular" in circular["reasons"]["tilt"]


KEYS = [(table, key) for table in ("antenna", "scan", "tolerances") for key in X_BAND[table]]


@pytest.mark.parametrize(("table", "key"), KEYS)
def test_a_bad_parameter_is_named(tmp_path, table, key):
    good = X_BAND[table][key]
    flipped = -good if not isinstance(good, str) else good[1:] if "-" in good else f"-{good}"
    bare = "3" if isinstance(good, str) else math.nan
    for bad in (flipped, "3 s", bare, True, *([] if key == "sidelobe" else [None])):
        with pytest.raises(InputError, match=rf"{table}[.:] ?{key}\b"):
            budget_of(tmp_path, **{table: {key: bad}})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"frequency": None}, "frequency: is missing"),
        ({"antenna": {"area": "5000 m^2"}}, "area is more than width squared"),
        ({"scan": {"width": "160 mm"}}, "scan.width is no more than antenna.width"),
        ({"tolerances": {"z_randon": "1 mm"}}, "Did you mean z_random"),
        ({"target": {}}, "target: is empty"),
        ({"target": {"sidelobe": "-30 dB"}}, "sidelobe_error is missing"),
        ({"range": "range.toml"}, "nfrange plan"),
    ],
)
def test_an_impossible_file_is_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        budget_of(tmp_path, **changes)


@pytest.mark.parametrize("number", ["1e-300", "1e300"])
def test_absurd_sizes_end_in_a_message(tmp_path, number):
    changes = [{"frequency": f"{number} Hz"}]
    for table, key in KEYS:
        if isinstance(good := X_BAND[table][key], str):
            changes.append({table: {key: f"{number} {good.split()[1]}"}})
    for change in changes:
        path = write_parameters(tmp_path, target={"gain": "0.2 dB"}, **change)
        for command in (worst_case, design):
            try:
                outcome = command(path)
            except InputError as error:
                outcome = str(error)
            assert json.dumps(outcome, allow_nan=False)


def built_to(folder, needed, antenna):
    """The budget of a range that is just as the designer asks, with zero where it asks nothing."""

    def given(key, unit):
        return f"{needed[key + '_' + unit.lower()] or 0} {unit}"

    scan = {
        "width": given("scan_width", "m"),
        "valid_angle": given("valid_angle", "deg"),
        "edge_level": f"{needed['edge_level_db'] or -45} dB",
        "signal_to_noise": given("signal_to_noise", "dB"),
    }
    tolerances = {key: given(key, "m") for key in ("xy", "z_systematic", "z_random")}
    tolerances |= {key: needed[key] or 0 for key in ("nonlinearity", "reflection")}
    tolerances |= {key: given(key, u) for key, u in (("phase", "deg"), ("probe_and_input", "dB"))}
    return budget_of(folder, antenna=antenna, scan=scan, tolerances=tolerances)


@pytest.mark.parametrize("keep", [(), ("xy", "reflection")])
@pytest.mark.parametrize("column", ["needed", "smallest_scan"])
@pytest.mark.parametrize(
    ("target", "key", "limit"),
    [
        ({"gain": "0.1 dB"}, "gain_db_lower", -0.1),
        ({"sidelobe": "-30 dB", "sidelobe_error": "1 dB"}, "sidelobe_db_lower", -1),
        ({"null_depth": "-30 dB", "null_depth_error": "2 dB"}, "null_depth_db_lower", -2),
        ({"null_shift": "0.02 deg"}, "null_shift_deg", 0.02),
    ],
)
def test_a_range_built_to_the_design_just_meets_it(tmp_path, target, key, limit, column, keep):
    (found,) = design(write_parameters(tmp_path, target=target), keep)["results"]
    total = built_to(tmp_path, found[column], {"sidelobe": "-30 dB"})["total"]
    assert total[key] == pytest.approx(limit, rel=1e-6)
    assert (found[column]["xy_m"] == 0.0002) == bool(keep)


def test_the_shares_are_equal_and_the_tightest_goal_rules(tmp_path):
    target = {"gain": "0.1 dB", "sidelobe": "-30 dB", "sidelobe_error": "1 dB"}
    needed = design(write_parameters(tmp_path, target=target))["results"][0]["needed"]
    share, g = (1 - 10 ** (-1 / 20)) / 7, 10**1.5
    assert needed["z_systematic_m"] == pytest.approx(0.0326 * share / (math.pi * g), rel=1e-4)
    assert needed["xy_m"] == pytest.approx(2 * 0.8 * share / (math.pi * 3 * g))
    assert needed["reflection"] == pytest.approx(share / g)
    assert needed["probe_and_input_db"] == pytest.approx(0.1 / 11, rel=0.01)


SIDELOBE = {"sidelobe": "-30 dB", "sidelobe_error": "1 dB"}


def test_the_term_that_the_total_omits_is_not_named_its_largest(tmp_path):
    found = budget_of(tmp_path, target=SIDELOBE, tolerances={"phase": "3 deg"})
    (warning,) = (text for text in found["warnings"] if "cannot be met" in text)
    assert "its largest term is z_systematic" in warning


def test_the_design_holds_the_phase_that_the_total_omits(tmp_path):
    needed = design(write_parameters(tmp_path, target=SIDELOBE))["results"][0]["needed"]
    share = (1 - 10 ** (-1 / 20)) / 7
    assert needed["phase_deg"] == pytest.approx(math.degrees(2 * share / 10**1.5))
    assert not built_to(tmp_path, needed, {"sidelobe": "-30 dB"})["warnings"]


def test_a_total_that_omits_a_larger_term_warns(tmp_path):
    tolerances = dict.fromkeys(("xy", "z_systematic"), "0 mm") | {"nonlinearity": 0}
    changes = {"antenna": {"sidelobe": "-30 dB"}, "scan": {"edge_level": "-70 dB"}}
    found = budget_of(
        tmp_path, target=SIDELOBE, tolerances=tolerances | {"phase": "4.5 deg"}, **changes
    )
    text = " ".join(found["warnings"])
    assert "own formula is larger (eta = 1.24)" in text  # 4.5° in radians, times 10^1.5 over 2
    assert "target.sidelobe may not be met" in text
    assert not any("leaves out" in warning for warning in budget_of(tmp_path)["warnings"])


def test_a_lenient_target_stays_within_the_formulas_range(tmp_path):
    (found,) = design(write_parameters(tmp_path, target={"gain": "10 dB"}))["results"]
    assert -10 <= built_to(tmp_path, found["needed"], {})["total"]["gain_db_lower"] < -1


def test_a_stricter_target_needs_a_wider_scan_until_none_will_do(tmp_path):
    loose, strict, hopeless = (
        design(write_parameters(tmp_path, target={"gain": gain}))["results"][0]
        for gain in ("0.3 dB", "0.05 dB", "0.001 dB")
    )
    assert loose["smallest_scan"]["scan_width_m"] < 1.6 < strict["smallest_scan"]["scan_width_m"]
    assert hopeless["smallest_scan"] is None
    assert "20 aperture widths" in hopeless["reasons"]["smallest_scan"]


@pytest.mark.parametrize(
    ("changes", "keep", "words"),
    [
        ({"target": None}, (), "target: is missing"),
        ({"frequency": "2 GHz"}, (), "target.gain: cannot be designed for: the aperture is small"),
        ({}, ("probe_and_input",), "probe_and_input alone would use 101%"),
        ({}, ("zz",), "--keep zz: .* Choose from xy, "),
    ],
)
def test_the_designer_refuses(tmp_path, changes, keep, words):
    with pytest.raises(InputError, match=words):
        design(write_parameters(tmp_path, **{"target": {"gain": "0.1 dB"}, **changes}), keep)


def test_the_shared_example(shared):
    done = nfrange("budget", shared / "cases/budget/nbs-x-band.toml", "--json")
    found = json.loads(done.stdout)
    assert round(found["total"]["gain_db"], 2) == 0.18
    for row in (found["total"], *found["terms"].values()):
        assert row["gain_db_lower"] < -row["gain_db"] < 0 <= row["null_shift_deg"]
    assert "+0.176/-0.180" in done.stderr


def test_the_commands_print_reasons_and_units(tmp_path):
    path = write_parameters(tmp_path, antenna={"sidelobe": "-35 dB"}, target={"gain": "0.1 dB"})
    table = nfrange("budget", path).stderr
    assert "(a) the error can exceed the field itself" in table
    assert "target.gain cannot be met" in table
    assert "0.2 mm" in nfrange("design", path, "--keep", "xy").stderr
