"""Planet's .msi: the loss below the peak, on a horizontal and a vertical circle through it."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.unfolding import beyond_poles, mean_power, whole_sphere
from nfrange.errors import InputError
from nfrange.formats.options import ExportOptions
from nfrange.formats.text.files import one_line
from nfrange.physics import FloatArray
from nfrange.storage.atomic import writing_text

_DIPOLE_DBI = 2.15
_GREATEST_LOSS_DB = 99.99
# By the axis that points up: the one at azimuth 0.
_FORWARD = {"x": "z", "y": "z", "z": "x"}
_AXES = dict(zip("xyz", np.eye(3), strict=True))


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[str]:
    if len(pattern.frequency_hz) > 1:
        raise InputError(
            f"A .msi file holds one frequency, and the pattern has {len(pattern.frequency_hz)}. "
            "Choose one with --frequency"
        )
    pattern, notes = whole_sphere(pattern)
    power = np.abs(pattern.e_theta[0]) ** 2 + np.abs(pattern.e_phi[0]) ** 2
    if not power.any() or min(power.shape) < 4:
        raise InputError("The pattern is zero or has too few directions for a .msi file")
    row, column = np.unravel_index(np.argmax(power * (pattern.valid[0] + 1e-6)), power.shape)
    theta, phi = np.radians([pattern.theta_deg[row], pattern.phi_deg[column]])
    peak = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    up_name = options.up or ("y" if abs(peak[2]) > math.sqrt(0.5) else "z")
    up, forward = _AXES[up_name], _AXES[_FORWARD[up_name]]
    right = np.cross(forward, up)
    power_at = _interpolator(pattern, power)

    def towards(azimuth_rad: FloatArray | float, down_rad: FloatArray | float) -> FloatArray:
        """Azimuth runs clockwise seen from above; the other angle runs down from the horizon."""
        azimuth, down = (np.atleast_1d(angle)[:, None] for angle in (azimuth_rad, down_rad))
        level = forward * np.cos(azimuth) + right * np.sin(azimuth)
        return power_at(level * np.cos(down) - up * np.sin(down))

    # Each circle passes through the other's greatest sample, so that both reach 0 dB.
    circle = np.radians(np.arange(360.0))
    azimuth = round(math.degrees(math.atan2(peak @ right, peak @ forward)))
    tilts = np.arange(-90, 91)
    for _ in range(3):
        tilt = int(tilts[np.argmax(towards(math.radians(azimuth), np.radians(tilts)))])
        horizontal = towards(circle, math.radians(tilt))
        if horizontal.max() > horizontal[azimuth] * (1 + 1e-4):
            azimuth = int(np.argmax(horizontal))
    vertical = towards(math.radians(azimuth), circle)
    greatest = max(horizontal.max(), vertical.max())
    level, gain_dbi = _gain_dbi(pattern, greatest)
    mounting = (
        f"+{up_name} up, azimuth 0 along +{_FORWARD[up_name]}, cuts through the peak at azimuth "
        f"{azimuth % 360} deg; GAIN is {level}"
    )
    with writing_text(path, newline="\r\n") as file:
        file.write(f"NAME {one_line(pattern.name or path.stem)}\n")
        file.write(f"FREQUENCY {pattern.frequency_hz[0] / 1e6:.12g}\n")
        file.write(f"GAIN {gain_dbi - _DIPOLE_DBI:.2f} dBd\nELECTRICAL_TILT {tilt}\n")
        file.write(f"COMMENT nfrange{', SIMULATED' if pattern.simulated else ''}: {mounting}\n")
        for name, cut in (("HORIZONTAL", horizontal), ("VERTICAL", vertical)):
            loss_db = np.minimum(
                10 * np.log10(greatest / np.maximum(cut, 1e-30)), _GREATEST_LOSS_DB
            )
            file.write(f"{name} 360\n")
            file.writelines(f"{angle} {loss + 0.0:.2f}\n" for angle, loss in enumerate(loss_db))
    return [
        *notes,
        Notice(Code.FILE_ASSUMPTION, f"Written with {mounting}. --up chooses another mounting"),
    ]


def _gain_dbi(pattern: Pattern, greatest: float) -> tuple[str, float]:
    if pattern.absolute:
        return "realized gain", 10 * math.log10(greatest)
    mean = mean_power(pattern)
    if mean is None or not mean[0] > 0:
        raise InputError("The pattern's grid is too coarse to give a directivity. Use a finer one")
    # A transform's figure counts the power outside this grid too.
    stated = pattern.results[0].get("directivity_dbi") if pattern.results else None
    return "directivity", 10 * math.log10(greatest / mean[0]) if stated is None else float(stated)


def _interpolator(pattern: Pattern, power: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """|F|² towards unit vectors. Unlike the field, it has no phase slope to outrun the grid."""
    from scipy.ndimage import map_coordinates

    theta, phi = pattern.theta_deg, pattern.phi_deg
    all_round = np.concatenate([power, beyond_poles(power, theta, odd=False).real])

    def power_at(directions: FloatArray) -> FloatArray:
        x, y, z = directions.T
        row = (np.degrees(np.arctan2(np.hypot(x, y), z)) - theta[0]) / (theta[1] - theta[0])
        column = (np.degrees(np.arctan2(y, x)) - phi[0]) / (phi[1] - phi[0])
        found = map_coordinates(all_round, [row, column], order=5, mode="grid-wrap")
        return np.asarray(np.maximum(found, 0))

    return power_at
