"""Reading and writing a pattern in any format, with the checks that all of them need."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern, Table
from nfrange.errors import InputError, quoted
from nfrange.formats.contents import check_is_far
from nfrange.formats.options import (
    ExportOptions,
    Lack,
    PatternOptions,
    chosen_frequencies,
    number_list,
    options_for,
)
from nfrange.formats.overwrite import check_keeps_scans
from nfrange.formats.patterns.levels import excess_gain
from nfrange.formats.patterns.physical import unphysical
from nfrange.formats.suffixes import (
    ARRAY_SUFFIXES,
    HDF5_SUFFIXES,
    OWN,
    Format,
    check_exists,
    choose,
    identify,
)
from nfrange.formats.text.numbers import LARGEST
from nfrange.formats.text.time_convention import conjugated
from nfrange.physics import FloatArray
from nfrange.storage.folder import Folder, read_json, replaced_notice
from nfrange.units import format_frequency

_OWN, _TABLE, _ARRAYS = "nfrange.storage.pattern_h5", ".patterns.table", ".patterns.arrays"
_MODES = ".patterns.sph"
_GRID = ("theta_deg", "phi_deg")
WRITERS = {
    **dict.fromkeys(HDF5_SUFFIXES, Format(_OWN)),
    **dict.fromkeys((".csv", ".txt"), Format(_TABLE)),
    ".cut": Format(".either.cut", ("basis", "conical")),
    ".grd": Format(".either.grd", ("basis",)),
    ".sph": Format(".patterns.sph"),
    ".ffe": Format(".patterns.ffe"),
    ".ffs": Format(".patterns.ffs"),
    ".ffd": Format(".patterns.ffd"),
    ".msi": Format(".patterns.msi", ("up",)),
    **dict.fromkeys(ARRAY_SUFFIXES, Format(_ARRAYS)),
}
NEED_NO_FREQUENCY = (".cut", ".grd")
_KEEP_VALIDITY = (_OWN, _TABLE, _ARRAYS)
_NO_MARKS = (_TABLE, ".patterns.ffd")
_STATE_GAIN = (".patterns.ffe", ".patterns.ffs")


def pattern_file(path: Path) -> Path:
    """A run's folder stands for its pattern.h5."""
    if not path.is_dir():
        return path
    folder = Folder(path)
    folder.settle()
    if not folder.pattern.exists():
        if read_json(folder.summary).get("results"):
            raise InputError(
                f"{folder.pattern} is missing. The scan is kept: nfrange reprocess {quoted(path)}"
            )
        remedy = "Give the folder of one run, or a pattern file"
        if folder.scan.exists():
            remedy = f"Finish it with `nfrange resume {quoted(path)}`"
        raise InputError(f"{path} holds no complete run. {remedy}")
    return folder.pattern


def replaces_a_runs(path: Path) -> tuple[Notice, ...]:
    """Warns if a pattern that is written here takes the place of a run's own."""
    run = Folder.around(path.resolve())
    return (replaced_notice(run),) if run and run.summary.exists() else ()


def read(path: Path, given: Mapping[str, Any], *, need_frequency: bool = True) -> Pattern:
    check_exists(path)
    path = pattern_file(path)
    known = identify(path, given.get("columns"))
    if known is not OWN:  # That says for itself what it holds.
        check_is_far(path, known, given)
    reader = known.pattern
    assert reader is not None
    used = ("frequency_hz", "time_convention", "field", *reader.options)
    options = options_for(PatternOptions, given, path, used)
    with np.errstate(all="ignore"):  # What a damaged file overflows is refused just below.
        asked = options.state if reader.module_name == _OWN else options
        pattern: Pattern = reader.function(path, asked)
        _check(pattern, path)
    is_resampled = any(notice.code == Code.RESAMPLED for notice in pattern.notices)
    if (options.theta_deg is not None or options.phi_deg is not None) and not (
        is_resampled or reader.module_name == _MODES
    ):
        raise InputError(
            f"{path}: the grid is in theta and phi already. Leave out --theta and --phi"
        )
    pattern = _with_frequencies(pattern, path, options, need_frequency)
    if options.time_convention == "-iwt":
        pattern = conjugated(pattern)
    if not pattern.results:  # A transform has judged its own far field.
        doubts = excess_gain(pattern) if pattern.absolute else ()
        if not is_resampled and Code.UNPHYSICAL_PATTERN not in {n.code for n in pattern.notices}:
            fields = map(np.array, zip(pattern.e_theta, pattern.e_phi, strict=True))
            angles = pattern.theta_deg, pattern.phi_deg
            doubts += unphysical(path.name, *angles, zip(fields, pattern.valid, strict=True))
        pattern = replace(pattern, warnings=tuple(dict.fromkeys((*pattern.warnings, *doubts))))
    own = reader.module_name in (_OWN, _ARRAYS)
    return pattern if own or pattern.name else replace(pattern, name=path.stem)


def read_for_scan(path: Path, frequency_hz: FloatArray) -> Pattern:
    """A probe's pattern. Blocks that state no frequency take the scan's, if there are as many."""
    try:
        pattern = read(path, {}, need_frequency=False)
    except InputError as error:
        if not any(isinstance(problem, Lack) for problem in error.problems):
            raise
        raise InputError(
            *error.problems,
            f"Here those options would describe the scan, not the probe. Give them to `nfrange "
            f"convert {quoted(path)} probe.h5`, and use probe.h5 as the probe",
        ) from None
    if not np.isnan(pattern.frequency_hz).any():
        return pattern
    blocks, scanned = len(pattern.frequency_hz), np.unique(frequency_hz)
    if blocks != len(scanned):
        raise InputError(
            f"{_unstated(path, blocks)}, and use that as the probe. The scan has {len(scanned)} "
            "frequencies, so they cannot be matched in order"
        )
    span = " to ".join(map(format_frequency, np.unique(scanned[[0, -1]])))
    taken = (
        "It is taken to be for the scan's"
        if blocks == 1
        else (f"Its {blocks} patterns are taken to be for the scan's, in rising order")
    )
    note = Notice(Code.FILE_ASSUMPTION, f"{path.name} states no frequency. {taken}: {span}")
    return replace(pattern, frequency_hz=scanned, warnings=(*pattern.warnings, note))


def _unstated(path: Path, blocks: int) -> str:
    example = "10GHz" if blocks == 1 else "10GHz,11GHz,..."
    return (
        f"{path} has {blocks} block(s) and does not state their frequency. Give one for each, as "
        f"in: nfrange convert {quoted(path)} pattern.h5 --frequency {example}"
    )


def _check(pattern: Pattern, source: object) -> None:
    shape = tuple(np.size(a) for a in (pattern.frequency_hz, pattern.theta_deg, pattern.phi_deg))
    if 0 in shape or any(a.shape != shape for a in (pattern.e_theta, pattern.e_phi, pattern.valid)):
        raise InputError(f"{source}: the fields must be [frequency, theta, phi], here {shape}")
    for name in _GRID:
        if not (np.abs(getattr(pattern, name)) <= 1e4).all():
            raise InputError(f"{source}: {name} has an impossible angle. Correct it")
    for index, fields in enumerate(zip(pattern.e_theta, pattern.e_phi, strict=True)):
        if not (np.abs(fields) < LARGEST).all():
            raise InputError(
                f"{source}: the field at frequency number {index + 1} is NaN or absurdly large. "
                "Make the pattern again"
            )
    if len(pattern.results) not in (0, shape[0]):
        raise InputError(f"{source}: the results do not match the frequencies. Make it again")


def _with_frequencies(pattern: Pattern, path: Path, options: PatternOptions, need: bool) -> Pattern:
    """In ascending order: those that were asked for, or that the user states for the blocks."""
    frequencies, wanted = pattern.frequency_hz, options.frequency_hz
    if np.isnan(frequencies).any():
        if wanted is None and not need:
            return pattern
        if wanted is None or np.size(wanted) != len(frequencies):
            blocks = len(frequencies)
            raise InputError(Lack("frequency_hz", _unstated(path, blocks), blocks))
        frequencies, wanted = number_list("frequency_hz", wanted), None
    if not ((frequencies >= 1e3) & (frequencies < 1e16)).all():
        raise InputError(
            f"{path}: {frequencies.min():g} Hz is no antenna's frequency. Check its unit"
        )
    order = np.argsort(frequencies)
    repeated = frequencies[order][1:][np.diff(frequencies[order]) == 0]
    if repeated.size:
        raise InputError(
            f"{path} has {format_frequency(repeated[0])} twice. Export each beam, port or request "
            "to a file of its own"
        )
    if wanted is not None:
        order = chosen_frequencies(path, frequencies, wanted)
    if np.array_equal(order, np.arange(len(frequencies))):
        return replace(pattern, frequency_hz=frequencies)
    return replace(
        pattern,
        frequency_hz=frequencies[order],
        e_theta=pattern.e_theta[order],
        e_phi=pattern.e_phi[order],
        valid=pattern.valid[order],
        results=tuple(pattern.results[index] for index in order) if pattern.results else (),
        tables={
            name: _rows_at(table, frequencies[order]) for name, table in pattern.tables.items()
        },
    )


def _rows_at(table: Table, frequency_hz: FloatArray) -> Table:
    kept = np.isin(table["frequency_hz"], frequency_hz) if "frequency_hz" in table else slice(None)
    return {name: column[kept] for name, column in table.items()}


def writer_for(path: Path, given: Mapping[str, Any]) -> tuple[Format, ExportOptions]:
    """Call it before long work, to refuse a wrong name or option early."""
    writer = choose(WRITERS, path, "write a pattern to")
    check_keeps_scans(path)
    return writer, options_for(ExportOptions, given, path, writer.options)


def write(
    pattern: Pattern | Mapping[str, Pattern], path: Path, given: Mapping[str, Any]
) -> tuple[str, ...]:
    writer, options = writer_for(path, given)
    if not isinstance(pattern, Pattern):
        if not isinstance(pattern, Mapping) or not pattern:
            raise InputError("Give a Pattern to write, or a mapping of beam states to patterns")
        if writer.module_name != _OWN:
            raise InputError(f"{path} cannot hold beam states. Write .h5, or one file for each")
        for state, one in pattern.items():
            _check(one, f"State {state!r}")
    else:
        _check(pattern, "The pattern")
    if writer.module_name == _OWN or not isinstance(pattern, Pattern):
        writer.module.write(pattern, path)
        return replaces_a_runs(path)
    notes: list[str] = writer.module.write(pattern, path, options)
    if writer.module_name not in _KEEP_VALIDITY and not pattern.valid.all():
        notes.append(
            Notice(
                Code.FILE_OMISSION,
                f"{1 - pattern.valid.mean():.0%} of the directions lie outside the valid region, "
                f"which a {path.suffix} file cannot mark",
            )
        )
    if pattern.simulated and writer.module_name in _NO_MARKS:
        notes.append(
            Notice(
                Code.FILE_OMISSION,
                f"The pattern is simulated, which a {path.suffix} file cannot mark",
            )
        )
    if not pattern.absolute and writer.module_name in _STATE_GAIN:
        notes.append(
            Notice(
                Code.FILE_OMISSION,
                f"The pattern's level is relative, but other programs take a {path.suffix} file's "
                "as gain. Use only its directivity there",
            )
        )
    return tuple(notes)
