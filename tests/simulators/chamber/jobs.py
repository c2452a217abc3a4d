"""Small jobs, and dipole physics written the long way, to check the chamber against."""

import numpy as np

from nfrange.config.job import JobTables
from nfrange.data.pattern import Pattern
from nfrange.physics import wavelength_m, wavenumber

F = 10e9
K = wavenumber(F)
WAVELENGTH = wavelength_m(F)
HEADER = "x_m,y_m,z_m," + ",".join(
    f"{kind}{axis}_{part}" for kind in "pm" for axis in "xyz" for part in ("re", "im")
)


def job(geometry="planar", distance="120 mm", size=None, frequencies=("10 GHz",), **simulation):
    if "antenna" in simulation:
        simulation["antenna"] = str(simulation["antenna"])
    return JobTables.model_validate(
        {
            "range": __file__,
            "probe": "dipole",
            "antenna": size or {"radius": "50 mm"},
            "scan": {"geometry": geometry, "distance": distance, "frequencies": list(frequencies)},
            "simulation": simulation,
        }
    )


def table(folder, positions, moments):
    path = folder / "dipoles.csv"
    columns = np.hstack([positions, np.array(moments, complex).view(float)])
    np.savetxt(path, columns, delimiter=",", header=HEADER, comments="")
    return path


def random_dipoles(seed, count, reach_m):
    random = np.random.default_rng(seed)
    return random.uniform(-reach_m, reach_m, (count, 3)), random.normal(size=(count, 12)).view(
        complex
    )


def basis(theta_deg, phi_deg):
    t, p = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    r_hat = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], axis=-1)
    phi_hat = np.stack([-np.sin(p), np.cos(p), 0 * p], axis=-1)
    return r_hat, np.cross(phi_hat, r_hat), phi_hat


def pattern_of(positions, moments, theta_deg, phi_deg):
    """E_θ = p_θ + m_φ and E_φ = p_φ − m_θ, each with the phase of its place."""
    r_hat, theta_hat, phi_hat = basis(theta_deg, phi_deg)
    total = np.exp(1j * K * r_hat @ np.transpose(positions)) @ moments
    p, m = total[..., :3], total[..., 3:]
    return np.sum(p * theta_hat + m * phi_hat, -1), np.sum(p * phi_hat - m * theta_hat, -1)


def tabulated(positions, moments, step_deg=5.0):
    theta, phi = np.arange(0, 180.1, step_deg), np.arange(0, 360, step_deg)
    e_theta, e_phi = pattern_of(positions, moments, theta[:, None], phi)
    return Pattern(
        frequency_hz=np.array([F]),
        theta_deg=theta,
        phi_deg=phi,
        e_theta=e_theta[None],
        e_phi=e_phi[None],
        valid=np.ones((1, *e_phi.shape), bool),
    )


def mean_gain(far_field):
    cosines, weights = np.polynomial.legendre.leggauss(60)
    e_theta, e_phi = far_field(np.degrees(np.arccos(cosines))[:, None], np.arange(120) * 3.0)
    return weights @ np.mean(abs(e_theta) ** 2 + abs(e_phi) ** 2, axis=1) / 2


def s21(chamber, first, second, chi_deg=0.0, frequency_hz=F):
    arrays = np.broadcast_arrays(frequency_hz, first, second, chi_deg)
    return chamber.s21(*(np.ravel(a).astype(float) for a in arrays)).reshape(arrays[0].shape)


def error_db(got, expected):
    return 20 * np.log10(np.abs(np.subtract(got, expected)).max() / np.abs(expected).max() + 1e-20)
