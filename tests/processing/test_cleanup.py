"""Each clean-up against an impairment of the simulator. -s prints the manual's figures."""

from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange.errors import InputError
from nfrange.processing.cleanup import glitch_remarks
from nfrange.transforms.gating import Gate
from nfrange_simulators.chamber.grid import simulate_scan
from nfrange_simulators.chamber.poses import Mechanics
from tests.simulators.chamber.jobs import WAVELENGTH, F, job, table

LINE = np.arange(-24, 25) * 0.014
FRONT = np.arange(0, 50, 2.0), np.arange(0, 360, 10.0)
AROUND = np.arange(50, 131, 4.0), np.arange(0, 360, 3.0)
ARRAY = {"radius": "110 mm", "aperture": ["150 mm", "150 mm"], "cylinder_radius": "110 mm"}
STEER = {"theta": "20 deg", "phi": "30 deg"}


def errors_db(scan, chamber, grid, index=0, **options):
    """The largest and the rms vector error against the truth's peak. No constant is fitted."""
    raw = scan.values.copy()
    pattern = nfrange.transform(scan, None, *grid, **options)
    assert np.array_equal(scan.values, raw)
    theta, phi = np.meshgrid(*grid, indexing="ij")
    true = np.array(chamber.true_far_field(scan.frequency_hz[index], theta.ravel(), phi.ravel()))
    found = np.array([pattern.e_theta[index].ravel(), pattern.e_phi[index].ravel()])
    error = np.linalg.norm(found - true, axis=0) / np.linalg.norm(true, axis=0).max()
    return 20 * np.log10([error.max(), np.sqrt(np.mean(error**2))])


def improvement(name, scan, chamber, grid, index=0, **options):
    before = errors_db(scan, chamber, grid, index)
    after = errors_db(scan, chamber, grid, index, **options)
    print(f"\n{name}: largest and rms {before.round(1)} to {after.round(1)} dB")
    return before - after


def test_position_errors_from_a_table_and_from_read_back(tmp_path):
    shaky = job(size=ARRAY, steer=STEER, position_error={"along": "1 mm", "normal": "1 mm"})
    scan, chamber = simulate_scan(shaky, "dipole", LINE, LINE)

    def surveyed(job, line, chi_deg=0.0):
        x, y = (a.ravel() for a in np.meshgrid(line, line, indexing="ij"))
        ((true, _),) = Mechanics(job).poses(x, y, np.full(x.size, chi_deg))
        return np.column_stack([x, y, true - np.column_stack([x, y, np.full(x.size, 0.12)])])

    path = tmp_path / "errors.csv"
    rows = surveyed(shaky, LINE[::2])[::-1]
    np.savetxt(path, rows, delimiter=",", header="x_m,y_m,dx_m,dy_m,dz_m", comments="")
    assert improvement("table", scan, chamber, FRONT, position_errors=path)[0] > 25
    np.savetxt(path, rows / 2, delimiter=",", header="x_m,y_m,dx_m,dy_m,dz_m", comments="")
    with pytest.raises(InputError, match="errors for the whole scan"):
        nfrange.transform(scan, position_errors=path)

    jittery = job(size=ARRAY, steer=STEER, position_error={"random_along": "1.5 mm"})
    scan, chamber = simulate_scan(jittery, "dipole", LINE, LINE)
    shaky, lacking, _ = nfrange.transform(scan, None, 0, 0, correct_positions=True).notices
    assert (shaky.code, "no read-back" in lacking) == ("unsteady", True)
    read = np.array([surveyed(jittery, LINE, chi) for chi in (0.0, 90.0)]).reshape(2, 49, 49, 5)
    scan = replace(scan, position_error={"x_m": read[..., 2], "y_m": read[..., 3]})
    assert improvement("read-back", scan, chamber, FRONT, correct_positions=True)[0] > 12


def test_gate_removes_multiple_reflections():
    sweep = [f"{f} GHz" for f in np.linspace(8, 12, 41)]
    line = np.arange(-13, 14) * 0.0124
    size = {"radius": "45 mm"}
    scan, _ = simulate_scan(job("planar", "200 mm", size, sweep), "dipole", line, line)
    echoing = job("planar", "200 mm", size, sweep, multiple_reflections="1 dB")
    spoilt, _ = simulate_scan(echoing, "dipole", line, line)
    true, plain = (nfrange.transform(one, None, [0, 10], 0).e_theta for one in (scan, spoilt))
    gated = nfrange.transform(spoilt, None, [0, 10], 0, gate=["0.55 ns", "1.2 ns"])
    valid = gated.valid[:, 0, 0]
    before, after = (
        20 * np.log10(np.abs(one - true)[valid].max() / np.abs(true).max())
        for one in (plain, gated.e_theta)
    )
    print(f"\ngate: {before:.1f} to {after:.1f} dB, at {valid.sum()} of 41 frequencies")
    assert before - after > 20
    assert valid[5:-5].all()
    assert gated.provenance["options"]["gate_s"] == pytest.approx([0.55e-9, 1.2e-9])
    missed = nfrange.transform(spoilt, None, 0, 0, gate=["4 ns", "5 ns"])
    assert any("strongest signal arrives at 0.6" in warning for warning in missed.warnings)


@pytest.mark.parametrize("count", [21, 40, 201])
@pytest.mark.parametrize("delay_s", [21.0e-9, 21.37e-9, 22e-9])
def test_gate_keeps_the_level_of_a_pure_delay_or_marks_it(count, delay_s):
    frequency_hz = np.linspace(8e9, 12e9, count)
    gate = Gate.between(21e-9, 22e-9, frequency_hz)
    sweep = np.exp(-2j * np.pi * frequency_hz * delay_s)
    assert np.abs(gate.matrix @ sweep / sweep - 1)[gate.is_valid].max() < 0.012
    assert gate.is_valid.mean() > 0.7


@pytest.mark.parametrize(
    ("frequency_hz", "refusal"),
    [
        (np.arange(5) * 1e8, "11 to"),
        (np.geomspace(1e9, 2e9, 30), "evenly"),
        (np.arange(30) * 1e9, "repeat"),
    ],
)
def test_gate_refusals(frequency_hz, refusal):
    with pytest.raises(InputError, match=refusal):
        Gate.between(0, 1e-9, frequency_hz)


@pytest.mark.parametrize("geometry", ["cylindrical", "spherical"])
def test_mode_filter_on_an_offset_antenna(tmp_path, geometry):
    places = [[0.12, 0.03, z] for z in np.arange(-2, 3) * 0.007]
    antenna = table(tmp_path, places, np.outer([1, 3, 4, 3, 1], [0, 0, 1, 0, 0, 0]))
    first = np.arange(-60, 61) * 0.014 if geometry == "cylindrical" else np.linspace(0, 180, 61)
    options = {"mode_filter": "15 mm", "mode_filter_centre": ["120 mm", "30 mm", "0 mm"]}

    def simulate(**room):
        made = job(geometry, "400 mm", {"radius": "130 mm"}, antenna=antenna, **room)
        return simulate_scan(made, "huygens", first, np.arange(120) * 3.0)

    echoing = simulate(echo={"level": "-15 dB", "distance": "600 mm"})
    assert improvement(geometry, *echoing, AROUND, **options)[1] > 5
    quiet = simulate()
    improvement(f"{geometry}, no echo", *quiet, AROUND, **options)
    assert errors_db(*quiet, AROUND, **options)[1] < -40
    wrong = nfrange.transform(quiet[0], None, 90, 0, mode_filter="15 mm")
    assert any("more than half the power" in warning for warning in wrong.warnings)


def test_mode_filter_on_a_plane():
    """A side wall's echo arrives from beyond the valid region, so it is measured on its own."""

    def simulate(**room):
        return simulate_scan(job("planar", "300 mm", **room), "huygens", LINE, LINE)

    quiet, echoing = simulate(), simulate(echo={"level": "-3 dB", "distance": "340 mm"})
    levels = []
    for filtered in (False, True):
        without, spoilt = (
            nfrange.transform(scan, mode_filter=filtered).e_theta for scan, _ in (quiet, echoing)
        )
        levels.append(20 * np.log10(np.abs(spoilt - without).max() / np.abs(without).max()))
    print(f"\nplane: the echo falls from {levels[0]:.1f} to {levels[1]:.1f} dB")
    assert levels[0] - levels[1] > 15
    assert (
        improvement("plane, no echo", *quiet, (FRONT[0][:18], FRONT[1]), mode_filter=True)[1] > -1
    )


@pytest.mark.parametrize("geometry", ["planar", "cylindrical", "spherical"])
def test_back_projection_shows_a_dead_element(geometry):
    first, second, size, antenna, dead = {
        "planar": (LINE, LINE, ARRAY, "array", (30, -15, 0)),
        "spherical": (np.linspace(0, 180, 41), np.arange(80) * 4.5, ARRAY, "array", (30, -15, 0)),
        "cylindrical": (LINE, np.arange(80) * 4.5, ARRAY, "column", (0, 0, 30)),
    }[geometry]
    maps = []
    for missing in ([], [[f"{mm} mm" for mm in dead]]):
        made = job(geometry, "200 mm", size, antenna=antenna, dead_elements=missing)
        scan, _ = simulate_scan(made, "dipole", first, second)
        maps.append(nfrange.transform(scan, None, 90, 0, back_projection="0 mm").tables["aperture"])
    whole, broken = (np.array([one["e_x"], one["e_y"], one["e_z"]]) for one in maps)
    fit = np.vdot(broken, whole) / np.vdot(broken, broken)
    spot = np.linalg.norm(whole - fit * broken, axis=0).argmax()
    place = np.array([maps[0][key][spot] for key in ("x_m", "y_m", "z_m")])
    dip_db = 20 * np.log10(np.linalg.norm(broken[:, spot]) / np.linalg.norm(whole[:, spot]))
    print(f"\n{geometry}: a dip of {dip_db:.1f} dB at {place.round(4)}")
    assert np.linalg.norm(place - np.array(dead) / 1e3) < WAVELENGTH / 2
    assert dip_db < -3


def test_back_projection_gives_the_true_near_field(tmp_path):
    """Twenty wavelengths from a Huygens source, in level and phase."""
    antenna = table(tmp_path, [[0.01, 0, 0]], [[1, 0, 0, 0, 1, 0]])
    made = job("spherical", "300 mm", antenna=antenna)
    scan, chamber = simulate_scan(made, "dipole", np.linspace(0, 180, 25), np.arange(48) * 7.5)
    found = nfrange.transform(scan, None, 0, 0, back_projection="600 mm").tables["aperture"]
    r = np.array([found["x_m"] - 0.01, found["y_m"], found["z_m"]])
    distance = np.linalg.norm(r, axis=0)
    boresight = chamber.true_far_field(F, np.zeros(1), np.zeros(1))[0]
    true = boresight * np.exp(-2j * np.pi * distance / WAVELENGTH) / distance
    # The waves along the horizon add a weak Bessel beam about the axis.
    aside = np.hypot(r[0], r[1]) > 0.05
    assert np.median(np.abs(found["e_x"] / true - 1)[aside]) < 0.15


@pytest.mark.parametrize("geometry", ["planar", "cylindrical", "spherical"])
def test_one_bad_sample_is_flagged_with_its_position(geometry):
    first = np.linspace(0, 180, 41) if geometry == "spherical" else LINE
    second = LINE if geometry == "planar" else np.arange(80) * 4.5
    made = job(
        geometry, "200 mm", ARRAY, steer=STEER if geometry == "planar" else None, noise="-100 dBm"
    )
    scan, _ = simulate_scan(made, "dipole", first, second)

    def flagged(values):
        warnings = nfrange.transform(replace(scan, values=values), None, 60, 0).warnings
        return [warning for warning in warnings if "outlier" in warning]

    assert not flagged(scan.values)
    level = np.abs(scan.values)
    for share, bad in ((1, "inverted"), (0.2, "inverted"), (0.5, "absurd"), (0, "absurd")):
        place = np.unravel_index(np.abs(level - share * level.max()).argmin(), level.shape)
        values = scan.values.copy()
        values[place] = -values[place] if bad == "inverted" else 2147483647
        (warning,) = flagged(values)
        shown = first[place[2]] * (1 if geometry == "spherical" else 1e3)
        assert bad in warning
        assert f"= {round(shown, 6):g} " in warning


def test_no_false_alarm_on_the_cases_or_on_real_scans(shared):
    tables = sorted(shared.glob("cases/*/scan*.csv"))
    grids = [path for path in tables if "# geometry: free" not in path.read_text("utf-8")]
    scans = [nfrange.read_scan(path) for path in grids]
    plane = {"geometry": "planar", "distance_m": 0.1, "aut_radius_m": 0.01, "chi_deg": 0}
    for name, columns, more in (
        ("X-band Plane*.txt", "-,x[mm],y[mm],-,re,im,...", {"frequency_unit": "Hz"}),
        ("wSMA*.csv", "x[mm],y[mm],re,im,ref_re,ref_im,-", {"frequency_hz": 240e9}),
        (
            "c*Polar*.mat",
            "x[cm]=xCor,y[cm]=yCor,frequency[Hz]=freq,mag[dB]=mag,phase[deg]=phase",
            {},
        ),
    ):
        paths = sorted(shared.glob(f"public/*/{name}"))
        assert paths
        scans += [nfrange.read_scan(path, columns=columns, **plane, **more) for path in paths]
    assert [found for found in map(glitch_remarks, scans) if found] == []
