"""The realized gain of pyramidal horns on WR-90, by openEMS. A tool, not a test.

    /usr/bin/python3 tests/full_wave/horn.py OUT.csv [CELLS_A_WIDTH [HORN ...]]

needs Debian's python3-openems. The guide, its source and the far field are those of waveguide.py.
The flare is a staircase of cells, and its aperture lies on lines of the mesh.
"""

import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from waveguide import BACK, LIGHT, Guide, graded, incident, radiate, simulate

GUIDE_M = 0.02286
FREQUENCY_HZ = np.linspace(8.2e9, 12.4e9, 15)
# The inside width and height of the aperture, and the flare's length along the axis, in mm.
HORNS = {
    "15 dBi": (67.5, 49.0, 100.0),
    "17 dBi": (78.5, 59.5, 76.0),
    "20 dBi": (109.25, 79.0, 232.5),
    "22 dBi": (194.4, 144.0, 290.0),
}


class Horn(NamedTuple):
    width: float
    height: float
    length: float

    def mesh(self, guide):
        cell = guide.coarse

        def through(*places):
            parts = zip(places, np.diff(places), strict=False)
            return np.append(
                places[0], np.concatenate([a + graded(n, cell, cell, cell)[1:] for a, n in parts])
            )

        air = cell * (round(0.9 / cell) + 8)
        x = through(0, guide.height / 2, self.height / 2, self.height / 2 + air)
        y = through(cell / 2, 0.5, self.width / 2, self.width / 2 + air)
        deep = -cell * np.arange(round(-BACK / cell) + 8, 0, -1)
        return (
            x,
            np.append(-cell / 2, y),
            np.append(deep, through(0, self.length, self.length + air)),
        )

    def add_walls(self, metal, guide, lines):
        """Returns how far they reach along x and y."""
        x, y, z = lines
        along, slack = z[(z > -1e-9) & (z < self.length + 1e-9)], 1e-6
        for start, stop in pairwise(along):
            share = (start + stop) / 2 / self.length
            i = np.abs(x - (guide.height + share * (self.height - guide.height)) / 2).argmin()
            j = np.abs(y - (1 + share * (self.width - 1)) / 2).argmin()
            outer = x[i + 2] + slack, y[j + 2] + slack
            metal.AddBox([x[i] - slack, -1, start - slack], [*outer, stop + slack], priority=9)
            metal.AddBox([0, y[j] - slack, start - slack], [*outer, stop + slack], priority=9)
        return outer


def gains_dbi(sizes_mm, cells, scratch):
    widths = tuple(FREQUENCY_HZ * GUIDE_M / LIGHT)
    guide = Guide(0.4 / 0.9, 2 / cells, 1 / cells, 1 / cells, widths)
    lines, faces = simulate(guide, scratch, Horn(*np.array(sizes_mm) / 1e3 / GUIDE_M))
    for index, k in enumerate(2 * np.pi * np.array(widths)):
        field = radiate(guide, lines, faces, scratch, index, k)[0, 0, 0]
        yield 10 * np.log10(4 * np.pi * abs(field) ** 2 / incident(guide, scratch, index, k)[0])


if __name__ == "__main__":
    out, cells = Path(sys.argv[1]).resolve(), int(sys.argv[2]) if sys.argv[2:] else 24
    with out.open("w", encoding="utf-8") as file:
        file.write("cells,width_mm,height_mm,length_mm,frequency_hz,gain_dbi\n")
        for name in sys.argv[3:] or HORNS:
            with tempfile.TemporaryDirectory(dir=out.parent) as folder:
                found = zip(FREQUENCY_HZ, gains_dbi(HORNS[name], cells, Path(folder)), strict=True)
                sizes = ",".join(map(str, HORNS[name]))
                file.writelines(f"{cells},{sizes},{f:.0f},{gain:.3f}\n" for f, gain in found)
            file.flush()
