"""Is the budget honest? Simulated ranges, many with errors that it does not assume.

    python -m tests.coverage_campaign [RANGES] [FIRST_SEED] [GEOMETRY...]

The simulator injects every error into exact dipole fields. The budget sees the scan, the example
tolerances, the noise of repeated readings and the size of the drift. The true figures are read
from the antenna's closed form.
"""

import math
import multiprocessing
import sys
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from nfrange.analysis.figures import MainBeam, beam_figures
from nfrange.analysis.gain import Calibration
from nfrange.analysis.near_field import NearField
from nfrange.analysis.peak import find_peak
from nfrange.budget.assess import assess
from nfrange.budget.measured import Evidence
from nfrange.config.processing import NO_OPTIONS
from nfrange.geometry.directions import as_components
from nfrange.probes import as_probe
from nfrange.processing.chain import Chain
from nfrange.processing.executor import Executor
from tests.ranges import TO_X, WAVELENGTH, Array, F, K, Setup, array, example_tolerances, unit

GEOMETRIES = ("planar", "cylindrical", "spherical")
LEVELS = {
    "gain": "gain_dbi",
    "directivity": "directivity_dbi",
    "peak_sidelobe": "peak_sidelobe",
    "sidelobe": "highest_sidelobe",
    "cross_polar": "cross_polar_db",
    "axial_ratio": "axial_ratio_db",
    "front_to_back": "front_to_back_db",
}
FIGURES = (*LEVELS, "beamwidth", "arc_beamwidth", "pointing")
WALLS = ("side", "other-side", "ceiling", "floor", "behind-antenna", "behind-probe")
NOTHING_DB = -200


def draw_setup(geometry, random):
    kind = random.choice(["broadside", "steered", "sparse", "low-gain"], p=[0.3, 0.3, 0.2, 0.2])
    counts = random.integers(1, 4, 2) if kind == "low-gain" else random.integers(4, 11, 2)
    pitch = random.uniform(0.6, 0.9) if kind == "sparse" else 0.5
    if kind == "sparse" or geometry == "spherical":
        counts = np.minimum(counts, 7)
    if geometry == "cylindrical":
        counts[0] = min(counts[0], random.integers(1, 5))
    off_deg = {"steered": random.uniform(5, 45), "sparse": random.uniform(0, 30)}.get(kind, 0)
    slant = np.radians(random.choice([0, 45, 90]))
    polarisation = np.cos(slant), np.sin(slant)
    if random.random() < 0.3:
        polarisation = 1, random.choice([1j, -1j]) * random.uniform(0.8, 1)
    antenna = array(
        *counts,
        pitch=pitch,
        edge=random.uniform(0.1, 1),
        steer=(off_deg, random.uniform(0, 360)),
        polarisation=polarisation,
        back_db=random.uniform(8, 35),
    )
    if random.random() < 0.3:
        antenna = antenna.moved(random.uniform(-1.5, 1.5, 3) * [1, 1, geometry != "planar"])
    if geometry == "planar":
        return Setup(geometry, antenna, random.uniform(3, 4.5), random.uniform(50, 70))
    if geometry == "cylindrical":
        antenna = antenna.turned(TO_X)
        axial = np.hypot(*antenna.at.T[:2]).max() / WAVELENGTH
        return Setup(geometry, antenna, axial + random.uniform(3, 5), random.uniform(50, 70))
    reach_deg = random.uniform(80, 165) if random.random() < 0.4 else 180
    if reach_deg == 180 and random.random() < 0.3:
        antenna = antenna.turned(TO_X)
    distance = antenna.radius / WAVELENGTH + random.uniform(4, 20)
    return Setup(geometry, antenna, distance, reach_deg)


def draw_errors(setup, limits, peak_db, random):
    """A [simulation] table within the tolerances, but in shapes of its own."""

    def within(limit, unit):
        return f"{random.uniform(-1, 1) * (limit or 0)} {unit}"

    def rms(limit, unit):
        return f"{limit / math.sqrt(3)} {unit}"

    position = {
        "random_normal": rms(limits.z_random_m, "m"),
        "distance": within(limits.distance_m, "m"),
        "theta_zero": within(limits.theta_zero_deg, "deg"),
        "axis_intersection": within(limits.axis_intersection_m, "m"),
    }
    if random.random() < 0.5:
        position |= {"along": rms(limits.xy_m, "m"), "normal": rms(limits.z_systematic_m, "m")}
    else:
        axes = {"planar": "x y", "cylindrical": "z phi", "spherical": "theta phi"}[setup.geometry]
        position["ripple"] = {
            "axis": str(random.choice(axes.split())),
            "period": f"{random.uniform(1.1, 8) * WAVELENGTH} m",
            "along": f"{limits.xy_m} m",
            "normal": f"{limits.z_systematic_m} m",
            "phase": within(180, "deg"),
        }
    port, cable = f"{limits.port_match_db} dB", f"{limits.cable_match_db} dB"
    ripple_db = 20 * math.log10((1 + limits.reflection) / (1 - limits.reflection))
    return {
        "seed": int(random.integers(2**31)),
        "noise": f"{peak_db - 30 - 65} dBm",  # 65 dB down in 1 kHz
        "leakage": f"{limits.leakage_db} dB",
        "multiple_reflections": f"{ripple_db} dB",
        "echo": [
            {
                "wall": str(wall),
                "level": f"{limits.wall_reflection_db} dB",
                "distance": f"{limits.wall_distance_m + random.uniform(-0.05, 0.05)} m",
            }
            for wall in random.choice(WALLS, random.integers(1, 3), replace=False)
        ],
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
        "position_error": position,
    }


def add_fault(errors, setup, random):
    """In a fifth of the ranges, one that no tolerance declares. Gives its name."""
    # Misalignment shows at a pole alone, so an antenna that hardly lights one is spared it.
    level = setup.antenna.level(unit(np.arange(0, 181, 3)[:, None], np.arange(0, 360, 10)))
    lights_pole = bool(level[0, 0] > 0.1 * level.max())
    faults = [
        "loose cable",
        "lag",
        *["misalignment"] * (setup.geometry == "spherical" and lights_pole),
    ]
    fault = str(random.choice(faults)) if random.random() < 0.2 else None
    if fault == "loose cable":
        errors["cable"]["jitter"] = f"{random.uniform(1, 6)} deg"
    elif fault == "lag":
        play = random.uniform(0.05, 0.25) * np.diff(setup.axes()[1])[0]
        planar = setup.geometry == "planar"
        errors["backlash"] = {"y": f"{play} m"} if planar else {"phi": f"{play} deg"}
    elif fault:
        errors["position_error"]["theta_zero"] = f"{random.uniform(-1, 1)} deg"
        errors["position_error"]["axis_intersection"] = f"{random.uniform(-2, 2)} mm"
    return fault


@dataclass
class Exact:
    antenna: Array
    order: int

    def at(self, theta, phi):
        e_theta, e_phi = as_components(self.antenna.field(unit(theta, phi)), theta, phi)
        return e_theta, e_phi, np.ones(e_theta.shape, bool)

    def on_grid(self, theta, phi):
        return self.at(theta[:, None], phi)


def truth(setup, scan, view, basis):
    """The figures of the exact far field, in the scan's valid region; and whether the scan is well
    set up: nothing within 20 dB of the peak lies outside that, but for the back of a plane.
    """
    antenna = setup.antenna
    exact = replace(view, field=Exact(antenna, math.ceil(K * antenna.radius) + 12), scale=1)
    peak = find_peak(exact)
    figures = beam_figures(MainBeam(exact, peak, basis, scan.rules, scan.rules.facing))
    figures["directivity_dbi"] = 10 * math.log10(peak.level / antenna.mean_level())
    theta, phi = np.arange(1, scan.rules.theta_span_deg, 2.0)[:, None], np.arange(0, 360, 3.0)
    outside = antenna.level(unit(theta, phi))[~view.is_valid(theta, phi)]
    return figures, unit(peak.theta_deg, peak.phi_deg), outside.max(initial=0) < 0.01 * peak.level


def compared(name, found, true):
    """The error, and how far the truth lies from the interval's middle, in half-widths.

    A level of field is compared in amplitude, since its interval may reach down to nothing.
    """
    if found.withheld:
        return np.nan, np.nan, np.nan
    if name == "pointing":
        error = math.degrees(math.acos(min(unit(found.theta_deg, found.phi_deg) @ true, 1)))
        return error, found.expanded_deg, error / found.expanded_deg
    unit_ = "deg" if "beamwidth" in name else "db"
    value, low, high = (found[f"{key}_{unit_}"] for key in ("value", "lower", "upper"))
    if name in ("gain", "directivity") or unit_ == "deg":
        places = np.array([low, high, true])
    elif name == "axial_ratio":
        places = np.tanh(np.array([low, high, true]) * math.log(10) / 40)
    else:
        levels = np.array([low, high, true]) * (-1 if name == "front_to_back" else 1)
        places = 10 ** (np.maximum(levels, NOTHING_DB) / 20)
    half = abs(places[1] - places[0]) / 2
    return value - true, (high - low) / 2, abs(places[2] - places[:2].mean()) / half * (1 - 1e-9)


@threadpool_limits.wrap(1)
def one_range(geometry, seed):
    """Its description, and for each interval the figure's name with what `compared` gives."""
    random = np.random.default_rng([seed, GEOMETRIES.index(geometry)])
    setup, limits = draw_setup(geometry, random), example_tolerances(geometry)
    probe = str(random.choice(["WR-90", "huygens", "dipole"], p=[0.5, 0.3, 0.2]))
    loss_db = random.uniform(0, 3)
    first, second = setup.axes()
    coarse = first[::3], second[:: 2 if geometry != "planar" else 3]
    peak_db = 20 * math.log10(np.abs(setup.scan(axes=coarse).values).max()) - loss_db
    errors = draw_errors(setup, limits, peak_db, random)
    errors["cable"]["gain"] = f"{-loss_db} dB"  # stands for the antenna's own loss
    drift = random.uniform(0, 0.02) * (random.random() < 0.5)
    turn = drift * np.exp(2j * np.pi * random.random())
    errors["drift"] = {
        "amplitude": f"{8.686 * turn.real} dB",
        "phase": f"{np.degrees(turn.imag)} deg",
    }
    fault = add_fault(errors, setup, random)
    scan = setup.scan(probe, **errors)

    cables = 10 ** (2 * limits.cable_match_db / 20) * np.exp(2j * np.pi * random.random())
    through = 10 ** (random.uniform(-1, 1) * limits.normalisation_db / 20) / (1 - cables)
    own = as_probe(probe)
    is_absolute = random.random() < 0.7
    calibrations = {F: Calibration(1 / through, None, own.gain_doubt_db)} if is_absolute else {}
    chain = Chain(NO_OPTIONS, own, calibrations)
    noise = 10 ** ((peak_db - 65) / 20) * math.sqrt(random.chisquare(30) / 30)
    result = assess(
        scan,
        chain,
        limits,
        Evidence(noise=noise, drift=drift),
        Executor(),
        seed=seed,
        with_cuts=False,
    )

    view = chain.view(scan)
    asked = chain.main_beam(view, find_peak(view), scan).polarisation
    basis = replace(asked.basis, name="circular") if asked.is_circular else asked.basis
    true, pointing, is_sound = truth(setup, scan, view, basis)
    true["gain_dbi"] = true["directivity_dbi"] - loss_db
    lobes = [lobe.level_db for lobe in true["highest_sidelobe"].values() if lobe]
    true["highest_sidelobe"] = max(lobes, default=NOTHING_DB)
    true["peak_sidelobe"] = true["peak_sidelobe"].level_db if true["peak_sidelobe"] else NOTHING_DB
    pairs = [(name, result.get(name), true[key]) for name, key in LEVELS.items()]
    for name in ("beamwidth", "arc_beamwidth"):
        pairs += [(name, one, true[f"{name}_deg"].get(cut)) for cut, one in result[name].items()]
    pairs.append(("pointing", result.pointing, pointing))
    return {
        "seed": seed,
        "probe": probe,
        "fault": fault,
        "well set up": bool(is_sound),
        "alarms": [notice.code for notice in chain.symptoms(NearField(scan), view).notices()],
        "intervals": [
            (name, *compared(name, found, value))
            for name, found, value in pairs
            if found and value is not None
        ],
    }


def table(ranges, name):
    """[error, half-width, miss; interval], NaN where it was withheld."""
    rows = [row[1:] for one in ranges for row in one["intervals"] if row[0] == name]
    return np.array(rows, float).reshape(-1, 3).T


def report(geometry, ranges):
    """Prints its figures, and tells whether the intervals are both honest and of use."""
    sound, honest = [one for one in ranges if one["well set up"]], True
    for name in FIGURES:
        error, half, miss = table(ranges, name)
        if not (stated := np.isfinite(miss)).any():
            continue
        inside, far = np.mean(miss[stated] <= 1), np.mean(miss[stated] > 2)
        line = f"{geometry:12}{name:14} stated {stated.sum():4} of {len(miss):4}"
        line += f"  inside {inside:6.1%}  far {far:5.1%}"
        if name == "gain":
            rms, median = np.sqrt(np.mean(error[stated] ** 2)), np.median(half[stated])
            line += f"  rms error {rms:.3f} dB  median interval ± {median:.3f} dB"
            honest &= median < 3 * rms
        print(line, flush=True)
        honest &= inside >= 0.9 and far < 0.01
    withheld = sum(any(np.isnan(row[3]) for row in one["intervals"]) for one in sound)
    print(f"{geometry:12}some interval withheld in {withheld} of {len(sound)} well set up")
    for fault in sorted({one["fault"] or "none" for one in ranges}):
        own = [one for one in ranges if (one["fault"] or "none") == fault]
        alarms = sum(bool(one["alarms"]) for one in own)
        print(f"{geometry:12}fault {fault}: alarm in {alarms} of {len(own)}")
    return honest and withheld < 0.05 * len(sound)


def main(ranges=300, first_seed=0, *geometries):
    seeds, honest = range(int(first_seed), int(first_seed) + int(ranges)), True
    with multiprocessing.Pool() as pool:
        for geometry in geometries or GEOMETRIES:
            found = pool.starmap(one_range, [(geometry, seed) for seed in seeds], chunksize=1)
            honest &= report(geometry, found)
    return 0 if honest else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
