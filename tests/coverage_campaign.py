"""Is the budget honest? Simulated ranges, with errors drawn from the example tolerances.

    python -m tests.coverage_campaign [RANGES] [GEOMETRY...]

The simulator injects every error into exact dipole fields, and the budget sees only the scan, the
tolerances and the noise of repeated readings.
"""

import math
import sys
import time
import tomllib

import numpy as np

from nfrange import transform
from nfrange.analysis.cuts import Cuts
from nfrange.analysis.gain import Calibration
from nfrange.analysis.peak import Peak
from nfrange.budget.assess import assess
from nfrange.budget.bounds.of_scan import bounds_of_scan
from nfrange.budget.measured import Evidence
from nfrange.config.budget import Tolerances
from nfrange.config.job import JobTables
from nfrange.config.processing import NO_OPTIONS
from nfrange.physics import wavelength_m
from nfrange.probes import as_probe
from nfrange.processing.chain import Chain
from nfrange.processing.executor import Executor
from nfrange.runs.job import example
from nfrange_simulators.chamber.chamber import Chamber
from nfrange_simulators.chamber.electronics import Electronics
from nfrange_simulators.chamber.grid import simulate_scan
from tests.jobs import merged

FREQUENCY_HZ = 10e9
STEP_M = 0.48 * wavelength_m(FREQUENCY_HZ)
PROBE = "huygens"
FIGURES = ("gain", "directivity", "sidelobe")
GEOMETRIES = ("planar", "cylindrical", "spherical")


def draw_measurement(geometry, seed):
    """A job's tables and the scan's axes. Each range has its own antenna, distance and span."""
    random = np.random.default_rng([seed, 18])
    taper = f"{random.uniform(-14, -6)} dB"

    def line(size_m, distance_m):
        reach_m = size_m / 2 + distance_m * math.tan(math.radians(random.uniform(60, 70)))
        return np.arange(-(count := math.ceil(reach_m / STEP_M)), count + 1) * STEP_M

    if geometry == "planar":  # over ten wavelengths wide, as TN 667 requires
        width_m, height_m, distance_m = random.uniform([0.305, 0.1, 0.07], [0.33, 0.14, 0.1])
        antenna = {"radius": "180 mm", "aperture": [f"{width_m} m", f"{height_m} m"]}
        axes = line(width_m, distance_m), line(height_m, distance_m)
    elif geometry == "cylindrical":
        height_m, distance_m = random.uniform([0.14, 0.09], [0.2, 0.13])
        antenna = {"radius": "105 mm", "cylinder_radius": "20 mm"}
        antenna["aperture"] = ["25 mm", f"{height_m} m"]
        axes = line(height_m, distance_m), np.arange(32) * 360 / 32
    else:
        radius_m, distance_m = random.uniform([0.045, 0.25], [0.06, 0.6])
        antenna = {"radius": f"{radius_m} m"}
        axes = np.linspace(0, 180, 25), np.arange(48) * 360 / 48
    scan = {"geometry": geometry, "distance": f"{distance_m} m", "frequencies": ["10 GHz"]}
    design = {"antenna": "column" if geometry == "cylindrical" else "array", "taper": taper}
    return {"antenna": antenna, "scan": scan, "simulation": design}, axes


def example_tolerances(geometry):
    text = (example(geometry) / "range.toml").read_text(encoding="utf-8")
    return Tolerances.model_validate(tomllib.loads(text)["tolerances"])


def job_of(tables, errors):
    own = merged(tables, {"simulation": errors})
    return JobTables.model_validate({"range": __file__, "probe": PROBE, **own})


def ideal_peak_db(tables, first):
    chi_deg, first = (axis.ravel() for axis in np.meshgrid([0.0, 90.0], first))
    s21 = Chamber(job_of(tables, {}), PROBE).s21(
        0 * first + FREQUENCY_HZ, first, 0 * first, chi_deg
    )
    return 20 * math.log10(np.abs(s21).max())


def draw_errors(peak_db, limits, seed):
    """A [simulation] table, by the distributions that docs/uncertainty.md gives each key."""
    random = np.random.default_rng([seed, 667])

    def within(limit, unit):
        return f"{random.uniform(-1, 1) * (limit or 0)} {unit}"

    def rms(limit, unit):
        return f"{limit / math.sqrt(3)} {unit}"

    port, cable = f"{limits.port_match_db} dB", f"{limits.cable_match_db} dB"
    ripple_db = 20 * math.log10((1 + limits.reflection) / (1 - limits.reflection))
    return {
        "seed": seed,
        "noise": f"{peak_db - 30 - 65} dBm",  # 65 dB down in 1 kHz
        "leakage": f"{limits.leakage_db} dB",
        "multiple_reflections": f"{ripple_db} dB",
        "echo": {
            "level": f"{limits.wall_reflection_db} dB",
            "distance": f"{limits.wall_distance_m + random.uniform(-0.05, 0.05)} m",
        },
        "mismatch": {"source": cable, "load": cable, "antenna": port, "probe": port},
        "cable": {"flex": rms(limits.cable_flex_deg, "deg")},
        "nonlinearity": {
            "amplitude": within(20 * limits.nonlinearity, "dB"),
            "phase": within(limits.phase_deg, "deg"),
            "reference": f"{peak_db} dBm",
        },
        "probe_error": {
            "gain": within(limits.probe_and_input_db - limits.normalisation_db, "dB"),
            "pattern": within(limits.probe_pattern_db, "dB"),
            "cross_polarisation": f"{limits.probe_cross_polarisation_db} dB",
            "cross_phase": within(180, "deg"),
            "pointing": {axis: within(limits.probe_pointing_deg, "deg") for axis in "xyz"},
        },
        "misalignment": {axis: within(limits.antenna_alignment_deg, "deg") for axis in "xyz"},
        "position_error": {
            "along": rms(limits.xy_m, "m"),
            "normal": rms(limits.z_systematic_m, "m"),
            "random_normal": rms(limits.z_random_m, "m"),
            "distance": within(limits.distance_m, "m"),
            "theta_zero": within(limits.theta_zero_deg, "deg"),
            "axis_intersection": within(limits.axis_intersection_m, "m"),
        },
    }, random.uniform(-1, 1) * limits.normalisation_db


def true_level(chamber, theta_deg, phi_deg):
    return sum(abs(e) ** 2 for e in chamber.true_far_field(FREQUENCY_HZ, theta_deg, phi_deg))


def true_power(geometry, chamber):
    """Over 4π. A plane's directivity counts the front half-space alone."""
    if geometry != "planar":
        return 1.0
    nodes, weights = np.polynomial.legendre.leggauss(40)
    theta = np.pi / 4 * (nodes + 1)
    level = true_level(chamber, np.degrees(theta)[:, None], np.arange(80) * 4.5)
    return float(weights * np.sin(theta) @ level.mean(axis=1) * np.pi / 8)


def truth(geometry, chamber, lobe):
    """The true gain, directivity, and top of the lobe that the budget named."""
    ahead = Peak(90.0 if geometry == "cylindrical" else 0.0, 0.0, 1.0, True)
    cuts = Cuts(ahead)
    offsets = lobe["offset_deg"] + np.linspace(-2.5, 2.5, 101)
    cut = cuts.names.index(lobe["cut"])
    peak = float(true_level(chamber, ahead.theta_deg, ahead.phi_deg))
    top = true_level(chamber, *cuts.angles(offsets * (1 - cut), offsets * cut)).max()
    levels = peak, peak / true_power(geometry, chamber), top / peak
    return dict(zip(FIGURES, 10 * np.log10(levels), strict=True))


def one_range(geometry, seed):
    """By figure: the error, the expanded uncertainty, and TN 667's limit on that side."""
    limits = example_tolerances(geometry)
    tables, axes = draw_measurement(geometry, seed)
    errors, normalisation_db = draw_errors(ideal_peak_db(tables, axes[0]), limits, seed)
    job = job_of(tables, errors)
    scan, chamber = simulate_scan(job, PROBE, *axes)
    receiver = Electronics(job, None, 1.0, 1.0)
    through = receiver.through_pad(0.0) * 10 ** (normalisation_db / 20)
    evidence = Evidence(noise=float(np.std(receiver.noise(16, 0.0, 1e3), ddof=1)))
    calibrations = {float(scan.frequency_hz[0]): Calibration(1 / through)}
    chain = Chain(NO_OPTIONS, as_probe(scan.probe), calibrations)
    result = assess(scan, chain, limits, evidence, Executor(), seed=seed, with_cuts=False)
    true = truth(geometry, chamber, result["sidelobe"])
    worst = {}
    if geometry == "planar":
        figures = transform(scan, theta_deg=[0], phi_deg=[0], figures="all").results
        worst = bounds_of_scan(scan, figures[0].worst_sidelobe, limits)["total"]
    rows = {}
    for figure in FIGURES:
        error_db = result[figure]["value_db"] - true[figure]
        limit_db = worst.get(f"{figure}_db" + "_lower" * bool(error_db < 0))
        rows[figure] = error_db, result[figure]["expanded_db"], limit_db or np.nan
    return rows


def campaign(geometry, ranges):
    """By figure, [error, expanded uncertainty, TN 667's limit; range]."""
    rows = [one_range(geometry, seed) for seed in range(ranges)]
    return {figure: np.array([row[figure] for row in rows]).T for figure in FIGURES}


def coverage(found):
    return float(np.mean(np.abs(found[0]) <= found[1]))


def main(ranges=200, *geometries):
    honest = True
    for geometry in geometries or GEOMETRIES:
        start_s = time.process_time()
        for figure, found in campaign(geometry, int(ranges)).items():
            error_db, expanded_db, limit_db = found
            line = (
                f"{geometry:12}{figure:12} inside {coverage(found):6.1%}  rms error "
                f"{np.sqrt(np.mean(error_db**2)):.3f} dB  median U {np.median(expanded_db):.3f} dB"
            )
            if (given := np.isfinite(limit_db)).any():
                ratio = error_db[given] / limit_db[given]
                line += (
                    f"  TN 667 (median {np.median(np.abs(limit_db[given])):.3f} dB) exceeded in "
                    f"{np.sum(ratio > 1)} of {given.sum()}, worst {ratio.max():.2f} of it"
                )
            print(line, flush=True)
            honest &= figure == "directivity" or 0.90 <= coverage(found) <= 0.99
        print(f"{geometry:12}{time.process_time() - start_s:.0f} s of CPU time")
    return 0 if honest else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
