"""PyChamber's .mdif: a one-port sweep for each θ, φ and polarisation, as scikit-rf writes them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_samples
from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.formats.options import Lack, ScanOptions
from nfrange.formats.scans.samples import Samples, settle_facts
from nfrange.formats.text.columns import UNITS
from nfrange.formats.text.numbers import Lines, parse_number
from nfrange.physics import ComplexArray, FloatArray

_VARIABLE = re.compile(r'var\s+(\w+)(?:\(\w+\))?\s*=\s*"?(.*?)"?\s*', re.I)
_CHI_DEG = dict.fromkeys(("vertical", "vert", "v", "vpol", "theta", "etheta"), 0.0) | dict.fromkeys(
    ("horizontal", "horiz", "h", "hpol", "phi", "ephi"), 90.0
)

Sweep = tuple[int, dict[str, str], FloatArray, ComplexArray]
"""Its first line, its variables, its frequencies and its values."""


def read(path: Path, options: ScanOptions) -> Samples:
    sweeps, notes = list(_sweeps(Lines(path))), []
    calibrated = [s for s in sweeps if s[1].get("calibrated", "").lower() in ("true", "1")]
    if 0 < len(calibrated) < len(sweeps):
        sweeps = calibrated
        notes.append(
            f"{path.name} has raw and calibrated sweeps, and the calibrated ones are taken"
        )
    if not sweeps:
        raise InputError(f"{path} has no BEGIN ACDATA block. Give a result that PyChamber saved")
    names = list(dict.fromkeys(sweep[1].get("polarization", "") for sweep in sweeps))
    chi_deg, problems = _rotations(path, names, options)
    if not (options.chi90 or options.chi_deg is not None):
        along = (f"{name} lies along {'phi' if chi else 'theta'}" for name, chi in chi_deg.items())
        notes.append(f"In {path.name} it is taken that {' and '.join(along)}")
    warnings = tuple(Notice(Code.FILE_ASSUMPTION, note) for note in notes)
    facts, lacking = settle_facts(path, {"geometry": "spherical", "warnings": warnings}, options)
    angles = []
    for line, variables, *_ in sweeps:
        found = [parse_number(variables.get(n, ""), decimal_comma=True) for n in ("theta", "phi")]
        if not all(angle is not None and abs(angle) < 1e4 for angle in found):
            raise InputError(
                f"{path}, line {line}: this sweep has no VAR theta and VAR phi in degrees. Give a "
                "result that PyChamber saved; a calibration is no scan"
            )
        angles.append(found)
    if problems or lacking:
        raise InputError(*lacking, *problems)
    sweep = np.repeat(np.arange(len(sweeps)), [len(one[2]) for one in sweeps])
    theta, phi = np.array(angles, np.float64)[sweep].T
    return Samples(
        frequency_hz=np.concatenate([one[2] for one in sweeps]),
        chi_deg=np.array([chi_deg[one[1].get("polarization", "")] for one in sweeps])[sweep],
        first=theta,
        second=phi,
        values=np.concatenate([one[3] for one in sweeps]),
        where=lambda sample: f"{path}, line {sweeps[sweep[sample]][0]}",
        facts=facts,
    )


def _rotations(
    path: Path, names: list[str], options: ScanOptions
) -> tuple[dict[str, float], list[str]]:
    """χ for each polarisation, whose names are the user's own."""
    listed = " and ".join(map(repr, names))
    if len(names) > 2:
        return {}, [f"{path} has the polarisations {listed}. Save a result with one or two"]
    if options.chi90 is not None:
        if len(names) < 2 or options.chi90 not in names:
            return {}, [f"--chi90 names the second of two polarisations, and {path} has {listed}"]
        return {name: 90.0 * (name == options.chi90) for name in names}, []
    if options.chi_deg is not None:
        if len(names) > 1:
            return {}, [f"{path} has the polarisations {listed}. Leave out --chi"]
        return {names[0]: options.chi_deg}, []
    known = {name: _CHI_DEG.get(re.sub(r"[\W_]", "", name.lower()), np.nan) for name in names}
    if len({*known.values()} & {0, 90}) == len(names):
        return known, []
    if len(names) == 1:
        text = f"{path}: give --chi 0 if its polarisation {listed} lies along theta, else --chi 90"
        return {}, [Lack("chi_deg", text)]
    text = f"{path} has the polarisations {listed}. Name the one along phi with --chi90"
    return {}, [Lack("chi90", text)]


def _sweeps(lines: Lines) -> Iterator[Sweep]:
    variables: dict[str, str] = {}
    total = 0
    while lines.left:
        line = lines.take("")
        if found := _VARIABLE.fullmatch(line):
            variables[found[1].lower()] = found[2]
        elif line.lower().startswith("begin"):
            start = lines.number
            frequency_hz, values = _block(lines)
            check_samples(lines.place, total := total + len(values))
            yield start, variables, frequency_hz, values
            variables = {}
    if variables:
        raise lines.fault("the file is cut off before its last sweep", "Copy it again")


def _block(lines: Lines) -> tuple[FloatArray, ComplexArray]:
    """From below BEGIN to END."""
    options = ["ghz", "ma"]  # Touchstone's defaults
    lines.skip("!")
    while lines.peek().startswith(("%", "#")):
        line = lines.take("").lower()
        if line.startswith("#"):
            options = re.findall("[a-z]+", line) + options
        elif len(line[1:].split()) > 3:
            raise lines.fault("the sweep has more than one parameter", "Save one-port sweeps")
        lines.skip("!")
    count = 0
    while count < lines.left and re.match(r"\s*[-+.\d]", lines.lines[lines.number + count]):
        count += 1
    if not count:
        raise lines.fault("the sweep has no rows of frequency and two numbers")
    frequency, first, second = lines.block(count, 3, "a frequency and two numbers").T
    lines.skip("!")
    if not lines.take("the END of a sweep").lower().startswith("end"):
        raise lines.fault("expected END, or a row of numbers")
    unit = next(UNITS["frequency"][word] for word in options if word in UNITS["frequency"])
    form = next(word for word in options if word in ("ri", "ma", "db"))
    magnitude = 10 ** (first / 20) if form == "db" else first
    polar = magnitude * np.exp(1j * np.radians(second))
    return frequency * unit, first + 1j * second if form == "ri" else polar
