"""The paper's models of a uniform circular aperture. Appendix A forecasts a scan's edge level.

Fields are relative to the aperture's, and time goes as exp(+jωt): the paper's are their conjugates.
"""

import cmath
import math


def near_field(radius_m: float, wavelength_m: float, rho_m: float, z_m: float) -> complex | None:
    """At `rho_m` from the axis: (A10) near it, else (A3).

    None where neither holds: between their regions, and about the beam's boundary.
    """
    k = 2 * math.pi / wavelength_m
    beam = cmath.exp(-1j * k * z_m) if rho_m < radius_m else 0
    core_m = max(wavelength_m * z_m / (2 * radius_m), 0.3 * math.cbrt(radius_m**2 * wavelength_m))
    if rho_m < min(radius_m / 2, core_m):  # (A8)
        from scipy.special import j0

        slant = math.hypot(z_m, radius_m)
        ring = float(j0(k * radius_m * rho_m / slant))
        return beam - z_m / slant * cmath.exp(-1j * k * slant) * ring
    waves = _rim_waves(radius_m, wavelength_m, rho_m, z_m)
    return None if waves is None else beam + sum(waves)


def shadow_level(radius_m: float, wavelength_m: float, rho_m: float, z_m: float) -> float | None:
    """The envelope of (A3) outside the beam, where both rims' waves add; None outside (A7)."""
    waves = _rim_waves(radius_m, wavelength_m, rho_m, z_m) if rho_m > radius_m else None
    return None if waves is None else sum(map(abs, waves))


def _rim_waves(a: float, wavelength: float, rho: float, z: float) -> tuple[complex, complex] | None:
    """The waves from the rim's farthest and nearest points, within (A6) or (A7)."""
    gap, three = abs(rho - a), 3 * wavelength
    reach = a if rho > a else math.sqrt(max(rho * rho - three * three, 0))
    if gap <= 12 * wavelength * wavelength / a or z >= gap * reach / three:
        return None
    scale = z / (2 * math.pi) * math.sqrt(wavelength * a / rho)

    def wave(across: float, turn_rad: float) -> complex:
        slant = math.hypot(z, across)
        phase = 2 * math.pi * slant / wavelength + turn_rad
        return scale * cmath.exp(-1j * phase) / (across * math.sqrt(slant))

    return -wave(rho + a, -math.pi / 4), wave(rho - a, math.pi / 4)
