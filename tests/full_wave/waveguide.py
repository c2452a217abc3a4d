"""The far field of an open-ended rectangular waveguide, by openEMS. A tool, not a test.

    /usr/bin/python3 tests/full_wave/waveguide.py FOLDER [RUN ...]

needs Debian's python3-openems, and writes FOLDER/RUN.npz for each run that is not there yet.
`reduce.py` makes the shipped tables from them. Lengths are in units of the inside width a.

A quarter of the guide is meshed, between an electric and a magnetic wall. It runs back into the
absorbing boundary, and the currents on a box around it are faded out along its length, as an
absorber would fade them. So no far end ripples the pattern.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from CSXCAD import ContinuousStructure
from openEMS import openEMS

LIGHT, IMPEDANCE = 299792458.0, 376.730313
WIDTH_M = 0.02
THETA_DEG, PHI_DEG = np.arange(0, 181, 5.0), np.arange(0, 91, 10.0)
FITTED = tuple(np.linspace(0.58, 1.0, 15))
BETWEEN = (0.625, 0.715, 0.775, 0.865, 0.945)
BACK, SOURCE, FADE = -4.0, -3.6, (-3.6, -0.8)


class Guide(NamedTuple):
    height: float
    wall: float
    fine: float = 1 / 80
    """The cell at the edges of the aperture."""
    coarse: float = 1 / 20
    widths: tuple = FITTED
    """The frequencies, as a/λ."""
    collar: float = 0.0
    """How far behind the aperture a block of absorber begins, if there is one."""


RUNS = {
    **{f"model-0.5-{t}": Guide(0.5, t) for t in (0.0125, 0.05, 0.1, 0.17, 0.27, 0.4)},
    **{f"model-0.4-{t}": Guide(0.4, t) for t in (0.0125, 0.1)},
    **{
        f"simulator-{b}-{t}": Guide(b, t, 1 / 64, 1 / 17)
        for b, t in ((0.44, 0.032), (0.5, 0.032), (0.5, 0.2))
    },
    "WR-137": Guide(0.622 / 1.372, 0.064 / 1.372, 1 / 110, 1 / 24, BETWEEN),
    "WR-42": Guide(0.17 / 0.42, 0.04 / 0.42, 1 / 70, 1 / 22, BETWEEN),
    "WR-28": Guide(0.5, 0.04 / 0.28, 1 / 70, 1 / 22, BETWEEN),
    "WR-284": Guide(1.34 / 2.84, 0.08 / 2.84, 1 / 70, 1 / 22, BETWEEN),
    "WR-12": Guide(0.5, 0.04 / 0.122, 1 / 70, 1 / 22, BETWEEN),
    "WR-90-thin": Guide(0.4 / 0.9, 0.015, 1 / 66, 1 / 20, BETWEEN),
    "WR-90-collar": Guide(0.4 / 0.9, 0.05 / 0.9, 1 / 60, 1 / 20, BETWEEN, collar=2.0),
}


def graded(length, first, last, coarse):
    """Lines over 0..length, whose cells grow from `first` and `last` at the ends."""
    s = np.linspace(0, length, 2001)
    cell = np.minimum(coarse, np.minimum(first + 0.25 * s, last + 0.25 * (length - s)))
    count = np.append(0, np.cumsum(np.diff(s) * 2 / (cell[1:] + cell[:-1])))
    return np.interp(np.linspace(0, count[-1], max(round(count[-1]), 1) + 1), count, s)


def mesh(guide):
    fine, coarse, wall = guide.fine, guide.coarse, guide.wall
    air = graded(1.3 + guide.collar / 3, fine, coarse, coarse)
    air = np.append(air, air[-1] + coarse * np.arange(1, 9))

    def across(start, inner):
        inside = start + graded(inner - start, coarse, fine, coarse)
        return np.r_[inside, inner + graded(wall, fine, fine, coarse)[1:], inner + wall + air[1:]]

    behind = -graded(0.5, fine, coarse, coarse)[::-1]
    deep = -0.5 - coarse * np.arange(round((-0.5 - BACK) / coarse) + 8, 0, -1)
    # A magnetic wall lies midway between the first two lines.
    y = np.append(-coarse / 2, across(coarse / 2, 0.5))
    return across(0.0, guide.height / 2), y, np.r_[deep, behind, air[1:]]


def simulate(guide, folder, horn=None):
    """Runs openEMS. Returns the mesh, and the lines on which the faces of the box lie."""
    lines = x, y, z = horn.mesh(guide) if horn else mesh(guide)
    length = horn.length if horn else 0
    step_s = min(np.diff(one).min() for one in lines) * WIDTH_M / LIGHT / 3**0.5
    solver = openEMS(NrTS=round((52 + 3 * length) * WIDTH_M / LIGHT / step_s), EndCriteria=1e-12)
    solver.SetTimeStep(step_s)
    solver.SetGaussExcite(0.82 * LIGHT / WIDTH_M, 0.2 * LIGHT / WIDTH_M)
    solver.SetBoundaryCond(["PEC", "PML_8", "PMC", "PML_8", "PML_8", "PML_8"])
    structure = ContinuousStructure()
    solver.SetCSX(structure)
    structure.GetGrid().SetDeltaUnit(WIDTH_M)
    for axis, one in zip("xyz", lines, strict=True):
        structure.GetGrid().SetLines(axis, one)

    half, slack = guide.height / 2, 1e-6
    outer = half + guide.wall + slack, 0.5 + guide.wall + slack
    metal = structure.AddMetal("guide")
    metal.AddBox([half - slack, -1, z[0]], [*outer, slack], priority=9)
    metal.AddBox([0, 0.5 - slack, z[0]], [*outer, slack], priority=9)
    clear = 0.2
    if horn:
        outer = horn.add_walls(metal, guide, lines)
    if guide.collar:
        # Foam whose loss rises with depth, as that of pyramids does.
        clear = 0.95
        for layer in range(6):
            foam = structure.AddMaterial(
                f"foam{layer}", epsilon=1.05 + 0.08 * layer, kappa=0.08 + 0.1 * layer
            )
            corner = [outer[0] + 0.75, outer[1] + 0.75, -guide.collar - 0.2 * layer]
            foam.AddBox([outer[0], -1, -3.7], corner, priority=layer)
            foam.AddBox([0, outer[1], -3.7], corner, priority=layer)
    source = structure.AddExcitation("source", exc_type=0, exc_val=[1, 0, 0])
    source.SetWeightFunction([f"cos({np.pi}*y)", "0", "0"])
    plane = z[np.searchsorted(z, SOURCE)]
    source.AddBox([0, 0, plane], [half, 0.5, plane])

    faces = [int(np.searchsorted(lines[n], (*outer, length)[n] + clear)) for n in range(3)]
    # openEMS samples at twice the highest frequency that is asked for, so ask for a spare one.
    frequencies = list(np.array([*guide.widths, 1.6]) * LIGHT / WIDTH_M)

    def dump(name, kind, start, stop):
        box = structure.AddDump(name, dump_type=kind, dump_mode=0, file_type=1)
        box.SetFrequency(frequencies)
        box.AddBox(start, stop)

    for n in range(3):
        for name, kind, shift in (("e", 10, 0.0), ("h", 11, 0.5)):
            stop = [
                (1 - shift) * one[i] + shift * one[i + 1]
                for one, i in zip(lines, faces, strict=True)
            ]
            start = [x[0], y[0], z[0]]
            start[n] = stop[n]
            dump(f"{name}{n}", kind, start, stop)
    dump("inside", 10, [0, y[0], -2.8], [0, 0.5, -1.2])
    here = Path.cwd()
    solver.Run(str(folder), verbose=0, numThreads=1)
    os.chdir(here)
    return lines, faces


def read(path, index):
    """The field [component, x, y, z] on Yee's grid, and its lines."""
    with h5py.File(path) as file:
        data = file["FieldData/FD"]
        field = data[f"f{index}_real"][()] + 1j * data[f"f{index}_imag"][()]
        return field.transpose(0, 3, 2, 1), [file["Mesh"][axis][()] / WIDTH_M for axis in "xyz"]


def incident(guide, folder, index, k):
    """The power that runs towards the aperture, times 2η, and the aperture's reflection."""
    field, (_, y, z) = read(folder / "inside.h5", index)
    shape = np.cos(np.pi * y[1:]) * np.gradient(y)[1:]
    mode = shape @ field[0, 0, 1:] / (shape @ np.cos(np.pi * y[1:]))
    beta = np.sqrt(k**2 - np.pi**2)
    meshed = 2 / guide.coarse * np.arcsin(beta * guide.coarse / 2)
    forth, back = np.linalg.lstsq(np.exp(np.outer(z, [-1j, 1j]) * meshed), mode, rcond=None)[0]
    return abs(forth) ** 2 * guide.height / 2 * beta / k, back / forth


def radiate(guide, lines, faces, folder, index, k):
    """r·E as [component, θ, φ]. Each current lies where Yee's grid has the field that it drives."""
    theta, phi = np.meshgrid(np.radians(THETA_DEG), np.radians(PHI_DEG), indexing="ij")
    st, ct, sp, cp = (
        one.ravel() for one in (np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi))
    )
    r_hat = np.array([st * cp, st * sp, ct])
    fade = (FADE[0], -guide.collar - 0.4) if guide.collar else FADE

    def factor(axis, dual, odd, normal):
        """[direction, line]: the phase of a line and of its mirror image, times its width."""
        line = lines[axis]
        place = (line[1:] + line[:-1]) / 2 if dual else line[:-1]
        width = np.diff(line) if dual else np.gradient(line)[:-1]
        if normal:
            place, width = place[[faces[axis]]], 1.0
        else:
            place, width = place[: faces[axis] + 1], width[: faces[axis] + 1].copy()
            width[-1] *= not dual
            width *= np.where(abs(place) < 1e-9, 0.5, place > 0) if axis < 2 else 1.0
        angle = k * np.outer(r_hat[axis], place)
        if axis == 2:
            faded = np.sin(np.pi / 2 * np.interp(place, fade, [0, 1])) ** 2
            return np.exp(1j * angle) * width * faded
        return (2j * np.sin(angle) if odd else 2 * np.cos(angle)) * width

    electric, magnetic = np.zeros((2, 3, theta.size), complex)
    for n in range(3):
        e, h = (read(folder / f"{name}{n}.h5", index)[0] for name in "eh")
        for u, v, sign in (((n + 1) % 3, (n + 2) % 3, 1), ((n + 2) % 3, (n + 1) % 3, -1)):
            # J = n × H lies along u, and M = E × n along v.
            odd_j, odd_m = (u != 0, u == 1), (v == 0, v != 1)
            for total, along, field, odd, duals in (
                (electric, u, IMPEDANCE * h[v], odd_j, (u,)),
                (magnetic, v, e[u], odd_m, (u, n)),
            ):
                parts = [factor(a, a in duals, (*odd, False)[a], a == n) for a in range(3)]
                summed = np.einsum("xyz,dx,dy,dz->d", field, *parts, optimize=True)
                total[along] -= sign * summed
    vector = -1j * k / (4 * np.pi) * (electric - np.cross(r_hat, magnetic, axis=0))
    hats = np.array([[ct * cp, ct * sp, -st], [-sp, cp, 0 * sp]])
    return np.sum(hats * vector, axis=1).reshape(2, *theta.shape)


def run(name, out):
    guide, fields, reflections = RUNS[name], [], []
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        folder = Path(scratch)
        lines, faces = simulate(guide, folder)
        for index, k in enumerate(2 * np.pi * np.array(guide.widths)):
            power, reflection = incident(guide, folder, index, k)
            field = radiate(guide, lines, faces, folder, index, k) * np.sqrt(4 * np.pi / power)
            fields.append(field * np.exp(-1j * np.angle(field[0, 0, 0])))
            reflections.append(reflection)
    angles = {"theta_deg": THETA_DEG, "phi_deg": PHI_DEG}
    np.savez(out / name, field=fields, reflection=reflections, **angles, **guide._asdict())


if __name__ == "__main__":
    out = Path(sys.argv[1]).resolve()
    for name in sys.argv[2:] or RUNS:
        if not (out / f"{name}.npz").exists():
            run(name, out)
