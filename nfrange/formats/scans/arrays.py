"""A scan as .mat or .npz variables: meshes, columns, or axes with an array over them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nfrange.data.notice import Code, Notice, stored_notices
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.arrays import Arrays, load_arrays, numbers_of, save_arrays, text_of
from nfrange.formats.options import Lack, ScanOptions
from nfrange.formats.scans.rows import from_quantities
from nfrange.formats.scans.samples import (
    BOX,
    LENGTHS,
    Samples,
    box_of,
    lengths_of,
    with_aperture,
)
from nfrange.formats.text.columns import (
    DIRECTIONS,
    Column,
    Quantities,
    check_unit_options,
    given_column,
    given_titles,
    parse_title,
    signal_named,
)
from nfrange.formats.text.time_convention import parse_convention

_AXES = ("frequency", "chi", "x", "z", "theta", "y", "phi")
"""In the order of a scan's dimensions."""


def read(path: Path, options: ScanOptions) -> Samples:
    arrays = load_arrays(path)
    if arrays.keys() >= {"dataCoords", "dataMeas"} and not options.columns:
        arrays = _with_pose_columns(path, arrays)
    variables = _variables(path, arrays, options)
    if options.chi90 is not None:  # It names a variable, and not a file.
        second = numbers_of(path, arrays, str(options.chi90), np.complex128)
        variables = [
            (replace(c, name="co_values") if c.name == "values" else c, a) for c, a in variables
        ]
        variables.append((Column(str(options.chi90), "cross_values", None), second))
        options = replace(options, chi90=None, chi_deg=None)
    check_unit_options(path, [column for column, _ in variables], options)
    signals = [array for column, array in variables if column.name not in _AXES]
    if not signals:
        text = (
            f"{path}: no signal among the variables {', '.join(list(arrays)[:30])}. Name them, as "
            'in --columns "x[mm]=X,y[mm]=Y,values=S21"'
        )
        raise InputError(Lack("columns", text))
    shape = signals[0].squeeze().shape or (1,)
    dimensions, notes = _dimensions(path, variables, signals[0], named=bool(options.columns))
    data = []
    for column, array in variables:
        if column.name in dimensions:
            array = array.reshape(
                [-1 if n == dimensions[column.name] else 1 for n in range(len(shape))]
            )
        values = np.broadcast_to(
            array if column.name in dimensions else array.squeeze(), shape
        ).ravel()
        if (name := column.name or "").endswith("values"):
            data += [(Column(column.title, name.replace("values", "re"), None), values.real)]
            data += [(Column(column.title, name.replace("values", "im"), None), values.imag)]
        else:
            data.append((column, values))

    def where(sample: int) -> str:
        return f"{path}, entry {[int(index) for index in np.unravel_index(sample, shape)]}"

    if not options.columns:
        data += [(c, np.empty(0)) for c in map(parse_title, arrays) if c.name is None]
    stated = _stated_facts(path, arrays)
    stated["warnings"] += notes
    quantities = Quantities(data, options, str(path), where)
    return from_quantities(path, quantities, stated, options, shape=shape)


def _with_pose_columns(path: Path, arrays: Arrays) -> Arrays:
    """Unpacks a row for each point: the count 2, x, y, z, two polarisations and a weight in
    `dataCoords`, and the two complex readings in `dataMeas`. Lengths are in metres.
    """
    places, readings = (numbers_of(path, arrays, name) for name in ("dataCoords", "dataMeas"))
    if places.shape[1:] != (11,) or readings.shape != (len(places), 4) or (places[:, 0] != 2).any():
        raise InputError(
            f"{path}: dataCoords is {places.shape} and dataMeas {readings.shape}. They should be "
            "N x 11 and N x 4, for two polarisations at one frequency"
        )
    position, first, second = places[:, 1:4], places[:, 4:7], places[:, 7:10]
    look = np.cross(second, first)
    sign = np.where((look * position).sum(axis=1) > 0, -1, 1)  # The probe faces the origin.
    names = ("x_m", "y_m", "z_m", *DIRECTIONS, "co_re", "co_im", "cross_re", "cross_im")
    columns = [*position.T, *sign * look.T, *first.T, *readings.T[:2], *sign * readings.T[2:]]
    frequency = {"frequency_hz": arrays["freq"]} if "freq" in arrays else {}
    return dict(zip(names, columns, strict=True)) | frequency


def _variables(
    path: Path, arrays: Arrays, options: ScanOptions
) -> list[tuple[Column, NDArray[Any]]]:
    if options.columns:
        pairs = [entry.partition("=") for entry in given_titles(options.columns)]
        if not all(name for _, _, name in pairs):
            raise InputError(
                f"--columns for {path} pairs each quantity with a variable, as in "
                f'"x[mm]=X,y[mm]=Y,values=S21". Its variables are {", ".join(list(arrays)[:30])}'
            )
        named = [(_signal(t, n.strip()) or given_column(t), n.strip()) for t, _, n in pairs]
    else:
        # A complex variable whose name ends in x or y, as probe_x does, is that component.
        titles = {
            name: re.sub(r"^.*[\W_]([xy])$", r"e\1", name, flags=re.I)
            for name, array in arrays.items()
            if np.iscomplexobj(array) and array.size > 1
        }
        if len(titles) == 1 and signal_named(next(iter(titles))) is None:
            titles = dict.fromkeys(titles, "values")
        named = [
            ((name in titles and _signal(titles[name], name)) or parse_title(name), name)
            for name in arrays
        ]
        named.sort(key=lambda pair: _AXES.index(pair[0].name) if pair[0].name in _AXES else 0)
    return [
        (
            column,
            numbers_of(
                path, arrays, name, np.complex128 if column.name.endswith("values") else np.float64
            ),
        )
        for column, name in named
        if column.name
    ]


def _signal(title: str, variable: str) -> Column | None:
    prefix = signal_named(title)
    return None if prefix is None else Column(variable, f"{prefix}values", None)


def _dimensions(
    path: Path, variables: list[tuple[Column, NDArray[Any]]], signal: NDArray[Any], *, named: bool
) -> tuple[dict[str | None, int], tuple[str, ...]]:
    """The signal's dimension for each variable that is an axis; and a note if that is assumed."""
    shape = signal.squeeze().shape
    others = {
        c.name: a.squeeze() for c, a in variables if a.size > 1 and a.squeeze().shape != shape
    }
    lengths = tuple(array.size for array in others.values())
    if not others:
        return {}, ()
    if list(others) == ["frequency"] and len(shape) == 3 and lengths[0] in shape:  # with --step
        return {"frequency": 2 - shape[::-1].index(lengths[0])}, ()
    if any(n not in _AXES or a.ndim > 1 for n, a in others.items()) or sorted(lengths) != sorted(
        shape
    ):
        found = ", ".join(f"{name} {array.shape}" for name, array in others.items())
        raise InputError(
            f"{path}: the signal has the shape {shape}, which does not fit {found}. Give each "
            "variable that shape, or one axis for each dimension"
        )
    if len(set(lengths)) == len(lengths):
        return {name: shape.index(array.size) for name, array in others.items()}, ()
    order = ", ".join(map(str, others))
    if lengths != shape or not (named or signal.ndim == 4):
        raise InputError(
            f"{path}: the axes {order} have equal lengths, so the order of the signal's dimensions "
            "is ambiguous. Name the axes in that order with --columns (after meshgrid, y is first)"
        )
    note = Notice(
        Code.FILE_ASSUMPTION,
        f"The dimensions in {path.name} are taken in the order of --columns: {order}",
    )
    return {name: index for index, name in enumerate(others)}, (note,) if named else ()


def _stated_facts(path: Path, arrays: Arrays) -> dict[str, Any]:
    facts: dict[str, Any] = {
        key: text_of(arrays, key) for key in ("geometry", "name", "probe") if text_of(arrays, key)
    }
    for key in (*(f"{length}_m" for length in LENGTHS), "simulated"):
        if key in arrays:
            numbers = numbers_of(path, arrays, key)
            if numbers.size > 1:
                raise InputError(f"{path}: {key} has {numbers.size} entries. Give one")
            facts[key] = bool(numbers.item()) if key == "simulated" else numbers.item()
    facts |= {
        key: tuple(numbers_of(path, arrays, key).ravel().tolist()) for key in BOX if key in arrays
    }
    if convention := parse_convention(path, text_of(arrays, "time_convention")):
        facts["time_convention"] = convention
    return with_aperture(facts) | {
        "warnings": stored_notices(text_of(arrays, "warnings").splitlines())
    }


def write(scan: Scan, path: Path) -> None:
    if not scan.is_grid:
        raise InputError(
            f"{path}: a {path.suffix} file holds a scan on a grid, and this one is at poses of its "
            "own. Write it as .csv or .h5"
        )
    arrays = {
        "geometry": scan.geometry,
        **{f"{key}_m": length for key, length in lengths_of(scan).items()},
        **{key: np.array(lengths) for key, lengths in box_of(scan).items()},
        "frequency_hz": scan.frequency_hz,
        "chi_deg": scan.chi_deg,
        **scan.axes,
        "values": scan.values,
        "probe": scan.probe if isinstance(scan.probe, str) else "",
        "name": scan.name,
        "simulated": scan.simulated,
        "warnings": "\n".join(scan.warnings),
    }
    save_arrays(arrays, path)
