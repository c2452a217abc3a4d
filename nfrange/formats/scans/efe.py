"""Feko's .efe: the electric field on a plane, cylinder or sphere, as an ideal dipole's scan."""

from pathlib import Path

import numpy as np

from nfrange.errors import InputError
from nfrange.formats.options import ScanOptions
from nfrange.formats.scans.samples import Samples, settle_facts
from nfrange.formats.text.feko import read_blocks

# By coordinate system: the geometry, its distance, its two axes, and the fields along u and v.
_SYSTEMS = {
    "cartesian": ("planar", "z", "x", "y", "ex", "ey"),
    "cylindrical": ("cylindrical", "rho", "z", "phi", "ephi", "ez"),
    "spherical": ("spherical", "radius", "theta", "phi", "etheta", "ephi"),
}


def read(path: Path, options: ScanOptions) -> Samples:
    blocks, _ = read_blocks(path)
    system = blocks[0].header.get("coordinate system", "cartesian")
    if system not in _SYSTEMS:
        raise InputError(
            f"{blocks[0].where(-1)}: the coordinate system is {system}. Request the near field in "
            "Cartesian, cylindrical (about z) or spherical coordinates"
        )
    geometry, normal, first, second, *tangents = _SYSTEMS[system]
    distances = np.concatenate([block.column(normal) for block in blocks])
    if np.ptp(distances) > 1e-6 * np.abs(distances).max():
        raise InputError(
            f"{path}: {normal} runs from {distances.min():g} to {distances.max():g} m. Request the "
            f"near field on one surface of constant {normal}"
        )
    stated = {"geometry": geometry, "probe": "dipole", "simulated": True}
    distance = {"distance_m": float(distances[0])} if distances[0] > 0 else {}
    facts, problems = settle_facts(
        path, stated | distance | {"warnings": blocks[0].warnings}, options
    )
    if problems:
        raise InputError(*problems)
    parts = [
        (block, chi, name) for block in blocks for chi, name in zip((0, 90), tangents, strict=True)
    ]
    counts = [len(block.column(normal)) for block, _, _ in parts]
    lines = np.concatenate([b.first_line + np.arange(len(b.column(normal))) for b, _, _ in parts])
    return Samples(
        frequency_hz=np.repeat([block.frequency_hz for block, _, _ in parts], counts),
        chi_deg=np.repeat([float(chi) for _, chi, _ in parts], counts),
        first=np.concatenate([block.column(first) for block, _, _ in parts]),
        second=np.concatenate([block.column(second) for block, _, _ in parts]),
        values=np.concatenate([block.field(name) for block, _, name in parts]),
        where=lambda sample: f"{path}, line {lines[sample]}",
        facts=facts,
    )
