"""From the runs of `waveguide.py` to the tables in the repository. A tool, not a test.

    python -m tests.full_wave.reduce FOLDER model simulator held-out

Each table is made from its own runs alone.
"""

import sys
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import jacobi

from nfrange.probes import waveguide as model
from nfrange_simulators.chamber import waveguide as simulator

HERE = Path(__file__).parent


def load(folder, pattern):
    return {path.stem: dict(np.load(path)) for path in sorted(folder.glob(f"{pattern}.npz"))}


def weights(run, rear):
    """[θ, φ], on the field. Only the front half meets the antenna."""
    theta = run["theta_deg"]
    area = np.sin(np.radians(theta)) + 0.05
    front = np.interp(theta, [80, 100], [0, np.log(rear)])
    ends = np.where(run["phi_deg"] % 90, 1, 0.5)
    weight = np.sqrt(np.outer(area, ends)) * np.exp(front)[:, None]
    return weight / np.linalg.norm(weight)


def harmonics(run):
    """The spherical modes [mode, component, θ, φ], their orders, and their rows of the table."""
    cos = np.cos(np.radians(run["theta_deg"]))[:, None]
    phi = np.radians(run["phi_deg"])
    nodes, area = np.polynomial.legendre.leggauss(2 * model.ORDER)
    fields, orders, rows = [], [], []
    for mu, side, degree in model.MODES:
        inner = Polynomial(jacobi(degree, mu - side, mu + side).coef[::-1])
        whole = inner * Polynomial([1, side]) * Polynomial([1, 0, -1]) ** (mu // 2)
        scale = (area @ whole(nodes) ** 2) ** -0.5
        turn = np.array([np.cos(mu * phi), -side * np.sin(mu * phi)])[:, None]
        fields.append(scale * whole(cos) * turn)
        orders.append(mu + degree)
        rows.append(np.zeros(len(model.MODES)))
        first = model.MODES.index((mu, side, 0))
        rows[-1][first : first + degree + 1] = scale * inner.coef
    return np.array(fields), np.array(orders), np.array(rows)


def reduce_model(folder):
    terms, values = [], []
    for run in load(folder, "model-*").values():
        fields, orders, rows = harmonics(run)
        weight = weights(run, rear=0.01)
        # High orders cost more, so that they fall as those of a source of this size do.
        cost = np.diag(2e-4 * 1.8**orders)
        matrix = np.vstack([(fields * weight).reshape(len(fields), -1).T, cost])
        for width, field, back in zip(run["widths"], run["field"], run["reflection"], strict=True):
            wanted = np.append((field * weight).ravel(), 0 * orders)
            values.append([abs(back), *np.linalg.lstsq(matrix, wanted)[0] @ rows])
            terms.append(model.terms(width, run["height"], run["wall"]))
    table = np.linalg.lstsq(terms, values)[0]
    np.savetxt(
        Path(model.__file__).with_suffix(".csv"),
        np.hstack([table.real, table.imag[:, 1:]]),
        "%.6f",
        ",",
        header="Made by tests/full_wave/reduce.py. A row for each of terms() in waveguide.py:\n"
        "|reflection|, then the real parts of MODES, then their imaginary parts.",
    )


def dipole_fields(run, width):
    """[component, θ, φ, moment]: the pattern of each free moment of the simulated probe."""
    theta, phi = np.meshgrid(
        *(np.radians(run[key]) for key in ("theta_deg", "phi_deg")), indexing="ij"
    )
    st, ct, sp, cp = np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi)
    r_hat = np.stack([st * cp, st * sp, ct], -1)
    hats = np.array([np.stack([ct * cp, ct * sp, -st], -1), np.stack([-sp, cp, 0 * sp], -1)])
    positions, kinds = simulator.PLACES, simulator.symmetric_sets()
    sums = np.einsum("tpd,mdc->tpmc", np.exp(2j * np.pi * width * r_hat @ positions.T), kinds)
    vectors = sums[..., :3] - np.cross(r_hat[:, :, None], sums[..., 3:])
    return np.einsum("stpc,tpmc->stpm", hats, vectors)


def reduce_simulator(folder):
    terms, values = [], []
    for run in load(folder, "simulator-*").values():
        weight = weights(run, rear=0.01)
        for width, field in zip(run["widths"], run["field"], strict=True):
            fields = dipole_fields(run, width) * weight[..., None]
            count = fields.shape[-1]
            # Large moments cost, as an error does, so that the near field stays moderate.
            matrix = np.vstack([fields.reshape(-1, count), 2e-3 * np.eye(count)])
            values.append(np.linalg.lstsq(matrix, np.append(field * weight, np.zeros(count)))[0])
            terms.append(simulator.powers(width, run["height"], run["wall"]))
    table = np.linalg.lstsq(terms, values)[0]
    np.savetxt(
        Path(simulator.__file__).with_suffix(".csv"),
        np.ascontiguousarray(table).view(float),
        "%.5f",
        ",",
        header="Made by tests/full_wave/reduce.py. A row for each of powers() in waveguide.py:\n"
        "the real and imaginary part of each of symmetric_sets().",
    )


def reduce_held_out(folder):
    lines = [
        "run,a_over_wavelength,reflection,theta_deg,phi_deg,etheta_re,etheta_im,ephi_re,ephi_im"
    ]
    angles = [(0, 0)] + [(theta, phi) for phi in (0, 40, 90) for theta in (30, 45, 60, 75)]
    for name, run in load(folder, "WR-*").items():
        for index in (0, 2, 4):
            case = f"{name},{run['widths'][index]},{abs(run['reflection'][index]):.3f}"
            for theta, phi in angles:
                field = np.array(run["field"][index, :, theta // 5, phi // 10])
                parts = ",".join(f"{part:.4f}" for part in field.view(float).round(4) + 0.0)
                lines.append(f"{case},{theta},{phi},{parts}")
    (HERE / "held-out.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    tables = {"model": reduce_model, "simulator": reduce_simulator, "held-out": reduce_held_out}
    for table_name in sys.argv[2:]:
        tables[table_name](Path(sys.argv[1]))
