"""CST's far-field source, .ffs 3.0: r·E in peak volts, with exp(+jωt), and the powers."""

from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.steps import Where
from nfrange.data.unfolding import mean_power, whole_sphere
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
from nfrange.formats.text.numbers import Lines, write_fields
from nfrange.storage.atomic import writing_text

_FRAME = {"Position": [0, 0, 0], "zAxis": [0, 0, 1], "xAxis": [1, 0, 0]}


def read(path: Path, options: PatternOptions) -> Pattern:
    """Scaled by the stimulated power, so that |F|² is realized gain."""
    lines = Lines(path)

    def numbers(count: int, what: str) -> list[float]:
        lines.skip("//")
        return lines.numbers(count, what)

    if not 3 <= numbers(1, "the version")[0] < 4:
        raise lines.fault("the version is not 3.0", "Export a far-field source of version 3.0")
    lines.skip("//")
    if lines.take("the data type").lower() != "farfield":
        raise lines.fault("the data type is not Farfield", "Export a far field, not multipoles")
    count = lines.whole(numbers(1, "the number of frequencies")[0], "the number of frequencies")
    check_grid(lines.place, count)
    frame = {name: numbers(3, name) for name in _FRAME}
    listed = [[numbers(1, "a power or frequency")[0] for _ in range(4)] for _ in range(count)]
    parts = []
    for *_, stimulated_w, _ in listed:
        shape = [lines.whole(n, "a sample count") for n in numbers(2, "the phi and theta counts")]
        check_grid(lines.place, count, *shape)
        lines.skip("//")
        where = _rows_from(path, lines.number + 1)
        phi, theta, *volts = lines.block(shape[0] * shape[1], 6, "a row of the field").T
        # CST writes −1 for a power that it does not know.
        scale = 1 / volts_per_unit(stimulated_w if stimulated_w > 1e-30 else 1.0)
        fields = (volts[0] + 1j * volts[1]) * scale, (volts[2] + 1j * volts[3]) * scale
        parts.append(from_rows(path, None, theta, phi, fields, where))
        grids = [(part.theta_deg, part.phi_deg) for part in (parts[0], parts[-1])]
        check_one_grid(where(0), all(map(np.array_equal, *grids)))
    lines.skip("//")
    lines.finish()
    known = all(powers[2] > 1e-30 for powers in listed)
    moved = Notice(
        Code.FILE_ASSUMPTION,
        f"{path.name} places its source off the origin or turns it; the pattern is in its own axes",
    )
    return make_pattern(
        [powers[3] for powers in listed],
        parts[0].theta_deg,
        parts[0].phi_deg,
        np.stack([[part.e_theta[0], part.e_phi[0]] for part in parts], axis=1),
        provenance={"source_power_w": listed[0][2]} if known else {},
        warnings=() if frame == _FRAME else (moved,),
        **captioned("\n".join(lines.lines[:2]), absolute=known),
    )


def _rows_from(path: Path, first_line: int) -> Where:
    return lambda row: f"{path}, line {first_line + row}"


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[Notice]:
    """The format has one layout: θ from 0 to 180°, and φ from 0 to 360°, ends included."""
    pattern, notes = whole_sphere(pattern)
    efficiencies = mean_power(pattern)
    theta, phi = pattern.theta_deg, np.append(pattern.phi_deg, 360)
    if efficiencies is None or max(theta[0], 180 - theta[-1], phi[0]) > 1e-6:
        raise InputError(
            "A .ffs file needs steps that meet both poles and phi = 0. Make the pattern again with "
            "--theta 0:180:STEP --phi 0:360:STEP"
        )
    power_w = source_power_w(pattern)
    with writing_text(path) as file:
        file.write(f"// CST Farfield Source File\n// {caption(pattern)}\n")
        file.write("// Version:\n3.0\n\n// Data Type\nFarfield\n\n")
        file.write(f"// #Frequencies\n{len(pattern.frequency_hz)}\n\n")
        for name, vector in _FRAME.items():
            file.write(f"// {name}\n{' '.join(f'{v:.6e}' for v in vector)}\n\n")
        file.write("// Radiated/Accepted/Stimulated Power , Frequency\n")
        for efficiency, frequency in zip(efficiencies, pattern.frequency_hz, strict=True):
            # Loss cannot be told from mismatch, so all that is accepted counts as radiated.
            file.write(
                f"{efficiency * power_w:.10e}\n" * 2 + f"{power_w:.10e}\n{frequency:.14e}\n\n"
            )
        for fields in zip(pattern.e_theta, pattern.e_phi, strict=True):
            file.write(
                f"\n// >> Total #phi samples, total #theta samples\n{len(phi)} {len(theta)}\n\n"
                "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
            )
            closed = np.take(fields, np.arange(len(phi)), axis=2, mode="wrap").swapaxes(1, 2)
            angles = np.meshgrid(phi, theta, indexing="ij")
            row = "%13.8f %13.8f" + " % .10e" * 4
            write_fields(file, row, closed * volts_per_unit(power_w), *angles)
    return notes
