"""Every pair of processing options, beam states and limits, on every geometry.

A seeded covering array has each pair on together, each on without the other, and both off.
NFRANGE_PAIRS_SEED chooses other rows and other values.
"""

import itertools
import os
import random
import shutil

import numpy as np
import pytest

from nfrange import InputError, Run, read_pattern, read_scan, write_scan
from nfrange.config.processing import Processing
from nfrange.data.pattern import TABLE_NAMES
from nfrange.formats.calibration import write_through
from nfrange.geometry import GEOMETRIES
from tests.jobs import Rehearsal, write_job

SEED = int(os.environ.get("NFRANGE_PAIRS_SEED", "0"))
BAND_HZ = np.linspace(2.3e9, 3.5e9, 13)
MASK = {"points": [["60 deg", "-1 dB"], ["80 deg", "-3 dB"]]}
MATCHES = dict.fromkeys(("antenna_match", "antenna_cable_match"), "match.s1p")
OPTIONS = {
    "grid": [
        {"theta": "0:180:10", "phi": "0:350:10"},
        {"theta": "-90:90:3", "phi": "0:90:90"},
        {"theta": "90"},
    ],
    "azimuth": [{"azimuth": "-20:20:10", "elevation": "0:10:5"}],
    "uv": [{"u": "-1:1:0.5", "v": "-0.5:0.5:0.5"}],
    "origin": [{"origin": ["5 mm", "0 mm", "10 mm"]}],
    "rotation": [
        {"rotation": ["0 deg", "90 deg", "90 deg"]},
        {"rotation": ["30 deg", "5 deg", "0 deg"]},
    ],
    "basis": [{"basis": name} for name in ("ludwig3", "ludwig2", "theta-phi", "circular")],
    "tilt": [{"tilt": "45 deg"}, {"tilt": "0 deg"}],
    "figures": [{"figures": "peak"}],
    "modes": [{"modes": True}],
    "algorithm": [{"algorithm": "sphere"}, {"algorithm": "equatorial"}],
    "back_projection": [{"back_projection": True}, {"back_projection": "5 mm", "facing": "+z"}],
    "mode_filter": [
        {"mode_filter": True},
        {"mode_filter": "70 mm", "mode_filter_centre": ["3 mm", "0 mm", "0 mm"]},
    ],
    "gate": [{"gate": ["0 ns", "2.5 ns"]}],
    "correct_positions": [{"correct_positions": True}],
    "position_errors": [{"position_errors": "errors.csv"}],
    "alignment": [{"alignment": "alignment.json"}],
    "linearity": [{"linearity": "linearity.csv"}],
    "direct": [
        {"gain": "direct"},
        {"gain": "direct", "calibrated": True, "unscanned_power": "-20 dB", "co_polar": True},
        {
            "gain": "direct",
            "through": "through.s2p",
            "probe_gain": "1.76 dBi",
            "probe_match": "match.s1p",
            "probe_cable_match": "match.s1p",
            **MATCHES,
        },
    ],
    "comparison": [
        {"gain": "comparison", "standard": "standard.h5", "standard_gain": "gain.csv"},
        {
            "gain": "comparison",
            "standard": "standard.h5",
            "standard_gain": "9 dBi",
            "standard_uncertainty": "0.3 dB",
            "active": True,
            "input_power": "20 dBm",
            "standard_match": "match.s1p",
            **MATCHES,
        },
    ],
    "trades": [
        {"trade": ["circular", "base-station", "reflector"], "commanded": ["5 deg", "0 deg"]},
        {"coverage": "20 deg", "hand": "left", "aperture": "80 mm", "beam_cone": "15 deg"},
        {"up": "-y", "sector": "30 deg", "upper_span": "10 deg"},
        {"elements": "elements.csv", "element_pattern": "dipole", "element_target": "uniform"},
    ],
    "limits": [
        {
            "limits": {
                "min_gain": "0 dBi",
                "min_directivity": "2 dBi",
                "max_sidelobe": "-10 dB",
                "max_cross_polar": "-20 dB",
                "mask": [MASK],
            }
        }
    ],
    "states": [{}],
}
# A fit of each frequency is slow, so tests/runs/test_fitted.py tries these.
FIT = ("solver", "currents", "fixture_size", "fixture_centre", "aut_size", "aut_centre")
FOR_A_SPHERE = dict.fromkeys(("algorithm", "alignment"), "is for a sphere")
POSITIONS = ("correct_positions", "position_errors", "alignment")
REFUSED = {
    "planar": {"modes": "are for a cylinder or a sphere", **FOR_A_SPHERE},
    "cylindrical": FOR_A_SPHERE,
    "spherical": {},
}


def pairs_in(row):
    return set(itertools.combinations(row.items(), 2))


def covering_rows(geometry):
    """Greedily, the best of many random rows, until no pair of settings is left."""
    rng = random.Random(f"{SEED} {geometry}")
    names = [n for n in OPTIONS if n not in REFUSED[geometry]]
    # On a curved surface these take a fit at every frequency, so they all share the first row.
    slow = [n for n in names if n in POSITIONS and geometry != "planar"]
    names = [n for n in names if n not in slow]
    left = {
        ((a, x), (b, y))
        for a, b in itertools.combinations(names, 2)
        for x in (0, 1)
        for y in (0, 1)
    }
    left.remove((("direct", 1), ("comparison", 1)))
    while left:
        rows = ({name: rng.randrange(2) for name in names} for _ in range(400))
        best = max(
            (r for r in rows if not (r["direct"] and r["comparison"])),
            key=lambda r: len(pairs_in(r) & left),
        )
        left -= pairs_in(best)
        chosen = [name for name, is_on in best.items() if is_on] + slow
        slow = []
        options = {
            key: value for name in chosen for key, value in rng.choice(OPTIONS[name]).items()
        }
        yield pytest.param(
            geometry,
            "states" in chosen,
            options,
            id=f"{geometry}-{'-'.join(chosen)}",
            marks=pytest.mark.xdist_group(f"pairs-{geometry}"),
        )


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Gives a folder with a measured run, and with every file that the options name."""
    made = {}

    def measured(geometry, states):
        if (geometry, states) in made:
            return made[geometry, states]
        folder = made[geometry, states] = tmp_path_factory.mktemp(geometry)
        (folder / "hook.py").write_text("def set_state(state): ...\n", encoding="utf-8")
        tilted = {"name": "b", "theta_deg": 96 if geometry == "cylindrical" else 6}
        scan = {"frequencies": [f"{f:.0f} Hz" for f in BAND_HZ]}
        scan |= {"distance": "270 mm", "valid_angle": "35 deg"} if geometry == "planar" else {}
        beams = {"hook": "hook.py", "states": [{"name": "a"}, tilted]} if states else None
        run = Rehearsal(write_job(folder, geometry, scan=scan, beams=beams)).measure()
        write_scan(
            read_scan(run.folder.path, state="a" if states else None), folder / "standard.h5"
        )
        write_through(folder / "through.s2p", BAND_HZ, np.full(len(BAND_HZ), 0.1), 20)
        files = {
            "elements.csv": "x_mm,y_mm\n-25,0\n25,0\n",
            "alignment.json": '{"theta_zero_deg": 0.1, "axis_intersection_m": 2e-4}',
            "match.s1p": "# GHz S RI R 50\n2 0.1 0\n4 0 0.1\n",
            "gain.csv": "frequency_hz,gain_dbi\n2e9,8\n4e9,10\n",
            "errors.csv": ",".join(axis.key for axis in GEOMETRIES[geometry].axes)
            + ",dz_m\n-1,-1,0\n-1,360,0\n180,-1,0.001\n180,360,0.001\n",
            "linearity.csv": "frequency_hz,level_db,error_db,error_deg\n"
            + "".join(f"{f:.0f},-80,0.1,0\n{f:.0f},0,0,0\n" for f in BAND_HZ),
        }
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        return folder

    return measured


def test_every_key_of_processing_is_tried():
    keys = {field.alias or name for name, field in Processing.model_fields.items()}
    tried = {key for values in OPTIONS.values() for options in values for key in options}
    # No horn spans this band. tests/runs/test_standards.py tries one.
    assert keys - tried == {"scheduler", "standard_horn", *FIT}


@pytest.mark.parametrize(
    ("geometry", "states", "options"), [row for name in GEOMETRIES for row in covering_rows(name)]
)
def test_options_that_suit_a_geometry_give_a_whole_run(
    measured, tmp_path, monkeypatch, geometry, states, options
):
    monkeypatch.chdir(measured(geometry, states))
    run = Run.open(shutil.copytree("run", tmp_path / "run")).reprocess(**options)
    assert run.status.state == "complete"
    assert len(run.results) == len(BAND_HZ) * (1 + states)
    assert "Standard uncertainties at" in (run.path / "report.html").read_text(encoding="utf-8")
    pattern = read_pattern(run, state="a" if states else None)
    assert np.isfinite(pattern.e_theta).all()
    assert pattern.absolute == ("gain" in options)
    assert (
        {path.suffixes[0][1:] for path in run.path.glob("pattern.*.csv")}
        == {*pattern.tables}
        <= {*TABLE_NAMES}
    )

    # The budget and the cuts have taken the pattern's own chain.
    assessed = [result for result in run.results if not result.uncertainty.interpolated]
    for result in run.results:
        for name, figure in result.uncertainty.figures.items():
            assert figure.withheld or figure.lower_db < figure.value_db < figure.upper_db < np.inf
            if name != "sidelobe":
                assert figure.value_db == pytest.approx(result[f"{name}_dbi"], abs=1e-4)
    first = assessed[0]
    cut = read_pattern(run, state=first.state).cut(
        phi_deg=first.peak_phi_deg, angle_deg=first.peak_theta_deg, frequency_hz=first.frequency_hz
    )
    level_db = 10 * np.log10(abs(cut.co[0]) ** 2 + abs(cut.cross[0]) ** 2)
    assert level_db == pytest.approx(first.get("gain_dbi") or first.directivity_dbi, abs=1e-4)

    assert (run.limits is not None) == ("limits" in options)
    for result in run.results if run.limits else ():
        assert len(result.checks) == 6
        assert result.is_reliable or {check.verdict for check in result.checks} == {"inconclusive"}


@pytest.mark.parametrize(
    "geometry", [pytest.param(n, marks=pytest.mark.xdist_group(f"pairs-{n}")) for n in GEOMETRIES]
)
def test_an_option_that_does_not_suit_is_refused_beside_any_other(measured, monkeypatch, geometry):
    monkeypatch.chdir(measured(geometry, False))
    for name, cause in REFUSED[geometry].items():
        for other in OPTIONS.keys() - REFUSED[geometry].keys():
            with pytest.raises(InputError, match=cause):
                Run.open("run").reprocess(**OPTIONS[name][0], **OPTIONS[other][0])
    assert Run.open("run").status.state == "interrupted"
