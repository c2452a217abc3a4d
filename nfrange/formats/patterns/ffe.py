"""Feko's .ffe: r·E in peak volts, with exp(+jωt), beside the gain or directivity in dBi."""

import math
from pathlib import Path

import numpy as np

from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.options import ExportOptions, PatternOptions
from nfrange.formats.patterns.directions import from_rows, make_pattern
from nfrange.formats.patterns.levels import (
    caption,
    captioned,
    check_one_grid,
    source_power_w,
    volts_per_unit,
)
from nfrange.formats.text.feko import Block, read_blocks
from nfrange.formats.text.numbers import write_rows
from nfrange.storage.atomic import writing_text

_COLUMNS = (
    *("Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)"),
    *("Gain(Theta)", "Gain(Phi)", "Gain(Total)"),
)


def read(path: Path, options: PatternOptions) -> Pattern:
    """Scaled so that |F|² is the file's own gain or directivity column."""
    blocks, preamble = read_blocks(path)
    parts, powers_w = [], []
    for block in blocks:
        powers_w.append(_power_w(block))
        volts = volts_per_unit(powers_w[-1])
        fields = block.field("etheta") / volts, block.field("ephi") / volts
        theta, phi = block.column("theta"), block.column("phi")
        parts.append(from_rows(path, None, theta, phi, fields, block.where))
        grids = [(part.theta_deg, part.phi_deg) for part in (parts[0], parts[-1])]
        check_one_grid(block.where(0), all(map(np.array_equal, *grids)))
    return make_pattern(
        [block.frequency_hz for block in blocks],
        parts[0].theta_deg,
        parts[0].phi_deg,
        np.stack([[part.e_theta[0], part.e_phi[0]] for part in parts], axis=1),
        provenance={"source_power_w": powers_w[0]},
        warnings=blocks[0].warnings,
        **captioned(preamble, absolute="reali" in blocks[0].header.get("result type", "")),
    )


def _power_w(block: Block) -> float:
    """The power that the gain column refers to; 1 W if there is no such column."""
    totals = [n for n in block.columns if n.endswith(("gain(total)", "directivity(total)"))]
    squared = np.abs(block.field("etheta")) ** 2 + np.abs(block.field("ephi")) ** 2
    peak = int(np.argmax(squared))
    if not totals or not squared[peak]:
        return 1.0
    level_db = block.column(totals[0])[peak]
    if abs(level_db) > 500 or squared[peak] < 1e-100:
        raise InputError(
            f"{block.where(peak)}: {totals[0]} does not fit the field. Export it again"
        )
    return float(squared[peak] / volts_per_unit(1) ** 2 / 10 ** (level_db / 10))


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[str]:
    volts = volts_per_unit(source_power_w(pattern))
    theta, phi = (mesh.ravel() for mesh in np.meshgrid(pattern.theta_deg, pattern.phi_deg))
    with writing_text(path) as file:
        file.write(
            f"##File Type: Far field\n##File Format: 4\n##Source: nfrange\n** {caption(pattern)}\n"
        )
        for index, frequency in enumerate(pattern.frequency_hz):
            file.write(
                f"\n#Request Name: FarField1\n#Frequency: {frequency:.14E}\n"
                f"#Coordinate System: Spherical\n#No. of Theta Samples: {len(pattern.theta_deg)}\n"
                f"#No. of Phi Samples: {len(pattern.phi_deg)}\n#Result Type: Gain\n"
                "#No. of Header Lines: 1\n#" + "".join(f'"{n}"'.rjust(19) for n in _COLUMNS) + "\n"
            )
            e_theta, e_phi = pattern.e_theta[index].T.ravel(), pattern.e_phi[index].T.ravel()
            gains = np.abs([e_theta, e_phi, np.hypot(abs(e_theta), abs(e_phi))]) ** 2
            gains_db = 10 / math.log(10) * np.log(np.maximum(gains, 1e-100))
            parts = np.array([e_theta.real, e_theta.imag, e_phi.real, e_phi.imag]) * volts
            write_rows(file, " " + " % 18.10E" * 9, theta, phi, *parts, *gains_db)
    return []
