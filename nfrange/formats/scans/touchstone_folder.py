"""A folder with a Touchstone file for each point, and a table of where each was taken."""

import re
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.formats.options import Lack, ScanOptions
from nfrange.formats.scans.rows import from_quantities
from nfrange.formats.scans.samples import Samples
from nfrange.formats.scans.table import stated_facts
from nfrange.formats.text.numbers import split_cells
from nfrange.formats.text.table import Table
from nfrange.formats.text.touchstone import read_touchstone
from nfrange.physics import ComplexArray, FloatArray


def read(folder: Path, options: ScanOptions) -> Samples:
    files = sorted(
        (file for file in folder.iterdir() if file.suffix.lower() in (".s1p", ".s2p")),
        key=_counting,
    )
    if not files or options.positions is None:
        cause = (
            f"{folder} is a folder with {len(files)} Touchstone files. Give a scan file, or for "
            "Touchstone files --positions FILE: a table with columns such as file, x (mm), y (mm)"
        )
        raise InputError(Lack("positions", cause) if files else cause)
    table = Table.read(Path(options.positions), least_numbers=2)
    columns = table.columns(options.columns)
    quantities, lines = table.quantities(columns, options)
    stated = stated_facts(table, options)
    names = [column.name for column in columns]
    if "file" in names:
        known = {key.casefold(): file for file in files for key in (file.stem, file.name)}
        text = table.text.split("\n")
        files = []
        for line in lines:
            name = [*split_cells(text[line - 1], table.delimiter), *[""] * len(names)][
                names.index("file")
            ]
            file = known.get(re.split(r"[/\\]", name)[-1].casefold())
            if file is None:
                raise InputError(f"{table.path}, line {line}: {folder} has no file {name!r}")
            files.append(file)
    elif len(files) == len(lines):
        order = f"Files are matched to positions in the order {files[0].name} to {files[-1].name}"
        stated["warnings"] += (
            Notice(Code.FILE_ASSUMPTION, f"{order}, since {table.path.name} has no file column"),
        )
    else:
        raise InputError(
            f"{table.path} has {len(lines)} positions, and {folder} has {len(files)} files. Add a "
            "column named file, or make the two agree"
        )
    by_frequency = _sweeps(files, options.parameter)
    return from_quantities(table.path, quantities, stated, options, by_frequency)


def _counting(file: Path) -> list[str]:
    """Sorts "point2" before "point10"."""
    return [
        part.zfill(20) if part.isdigit() else part
        for part in re.split(r"(\d+)", file.name.casefold())
    ]


def _sweeps(files: list[Path], parameter: str | None) -> tuple[FloatArray, ComplexArray]:
    """The frequencies, and values[frequency, file]."""
    first = read_touchstone(files[0])
    ports = len(first.s[0])
    found = re.fullmatch(f"s([1-{ports}])([1-{ports}])", (parameter or f"s{ports}1").lower())
    if not found:
        raise InputError(
            f"--parameter {parameter} is not in a {ports}-port file. Give one such as S21"
        )
    check_grid(files[0].parent, len(first.frequency_hz), len(files))
    values = np.empty((len(first.frequency_hz), len(files)), np.complex128)
    for index, file in enumerate(files):
        network = read_touchstone(file)
        if network.s.shape != first.s.shape or not np.allclose(
            network.frequency_hz, first.frequency_hz, rtol=1e-9
        ):
            raise InputError(
                f"{file} has other frequencies or ports than {files[0].name}. If it was cut off, "
                "copy or measure it again"
            )
        values[:, index] = network.s[:, int(found[1]) - 1, int(found[2]) - 1]
    if not values.any():
        raise InputError(
            f"{found[0].upper()} is zero in every file. Choose another with --parameter"
        )
    return first.frequency_hz, values
