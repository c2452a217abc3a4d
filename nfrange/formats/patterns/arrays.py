"""A pattern as .mat or .npz variables, named as in pattern.h5."""

from pathlib import Path

import numpy as np

from nfrange.data.notice import stored_notices
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.arrays import load_arrays, numbers_of, save_arrays, text_of
from nfrange.formats.options import ExportOptions, PatternOptions
from nfrange.formats.text.time_convention import as_stated, parse_convention

_AXES = ("frequency_hz", "theta_deg", "phi_deg")
_FIELDS = {"e_theta": np.complex128, "e_phi": np.complex128, "valid": np.bool_}
_MARKS = ("absolute", "simulated")


def read(path: Path, options: PatternOptions) -> Pattern:
    arrays = load_arrays(path)
    frequency, theta, phi = (numbers_of(path, arrays, name).ravel() for name in _AXES)
    shape = len(frequency), len(theta), len(phi)
    arrays.setdefault(
        "valid", np.ones(numbers_of(path, arrays, "e_theta", np.complex128).shape, bool)
    )
    fields = [numbers_of(path, arrays, name, dtype) for name, dtype in _FIELDS.items()]
    if any(field.squeeze().shape != tuple(n for n in shape if n > 1) for field in fields):
        raise InputError(
            f"{path}: e_theta, e_phi and valid must be [frequency, theta, phi], {shape}"
        )
    absolute, simulated = (
        name in arrays and bool(numbers_of(path, arrays, name).any()) for name in _MARKS
    )
    e_theta, e_phi, valid = (np.ascontiguousarray(field.reshape(shape)) for field in fields)
    pattern = Pattern(
        frequency_hz=frequency,
        theta_deg=theta,
        phi_deg=phi,
        e_theta=e_theta,
        e_phi=e_phi,
        valid=valid,
        absolute=absolute,
        simulated=simulated,
        name=text_of(arrays, "name"),
        warnings=stored_notices(text_of(arrays, "warnings").splitlines()),
    )
    stated = parse_convention(path, text_of(arrays, "time_convention"))
    return as_stated(pattern, stated, options.time_convention)


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[str]:
    arrays = {name: getattr(pattern, name) for name in (*_AXES, *_FIELDS, *_MARKS, "name")}
    notes = {"warnings": "\n".join(pattern.warnings), "time_convention": "exp(+jwt)"}
    save_arrays(arrays | notes, path)
    return []
