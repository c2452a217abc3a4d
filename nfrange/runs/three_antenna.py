"""The three-antenna method: recording a pair against distance, and solving three such records."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.acquisition.precheck import mean_and_noise
from nfrange.analysis.three_antenna import (
    FEWEST_DISTANCES,
    LEAST_SPAN,
    AntennaGain,
    extrapolated,
    three_gains,
)
from nfrange.config.budget import Tolerances
from nfrange.config.setup import load_range
from nfrange.data.frequencies import find_frequency
from nfrange.data.json_object import Warned
from nfrange.data.notice import Code, Notice, warned
from nfrange.errors import InputError, InstrumentError
from nfrange.formats.calibration import read_pair, read_through, write_gain_table, write_pair
from nfrange.physics import ComplexArray, FloatArray, amplitude, amplitude_db
from nfrange.processing.gain import through_doubts
from nfrange.runs import commission
from nfrange.runs.connection import Connection, distance_setter
from nfrange.runs.job import JobLike, PathLike, as_path
from nfrange.runs.prepare import Prepared, prepare
from nfrange.runs.readings import bench_at, check_is_free
from nfrange.runs.series import compression_notices
from nfrange.units import format_frequency, format_position, parse_quantity

_READINGS, _LEAST_SNR_DB, _MOST_DISTANCES = 4, 40.0, 1000
_DB = 20 / math.log(10)


class ThreeGains(Warned):
    """What `three_antenna` returns, and its command prints with --json."""

    results: Sequence[AntennaGain]
    """Each antenna's, frequency by frequency."""

    distance_correction_db: Sequence[float]
    """By pair: the most that extrapolation added to the farthest reading."""

    simulated: bool
    files: Sequence[str]
    warnings: Sequence[Notice]


def pair(
    job: JobLike,
    out: PathLike,
    farthest: str,
    *,
    count: int = 12,
    set_distance: Callable[[float], None] | None = None,
    dry_run: bool = False,
) -> dict[str, Any]:
    """Records two antennas that face each other, at both rotations and at several distances.

    Only the probe's rotation and the distance move, so put the two on one axis first. The file is
    written after each distance, so a stop keeps what was read.

    Args:
        job: A `Job` or a job file. Its distance is the nearest.
        out: The .csv file to write. It must not exist.
        farthest: The last distance, with its unit.
        count: How many distances. They are evenly spaced in 1/d.
        set_distance: As for `ripple`.
        dry_run: Whether to use the simulators.

    Returns:
        `file`, the list `distance_m`, and `warnings` with their `notices`.

    Example:
        >>> nfrange.pair(job, "ab.csv", "1.5 m", dry_run=True)
    """
    check_is_free(out := as_path(out))
    prepared = prepare(job, processing=False)
    distance_m = _distances(prepared, farthest, count)
    set_distance = set_distance or distance_setter(job)
    if not (dry_run or set_distance):
        raise InputError("give set_distance, a function that has the probe moved to each distance")
    range_, values = prepared.setup.range, list[ComplexArray]()
    for own_m in distance_m.tolist():
        if set_distance and not dry_run:
            set_distance(own_m)
        bench = bench_at(prepared, own_m) if dry_run else None
        with Connection(*commission.load_bench(job), bench=bench) as rig:
            if bench:
                rig.home("chi", trust_position=True)
            frequency_hz, signal = _both_rotations(rig, backward=len(values) % 2 == 1)
        values.append(signal)
        simulated = dry_run or range_.simulated is not None
        write_pair(out, frequency_hz, distance_m[: len(values)], np.array(values), simulated)
    notices = compression_notices(prepared.setup, values)
    return {"file": str(out), "distance_m": distance_m.tolist()} | warned(notices)


def _distances(prepared: Prepared, farthest: str, count: int) -> FloatArray:
    """Refuses, before anything moves, what the range cannot do."""
    job, range_ = prepared.setup.job, prepared.setup.range
    try:
        nearest_m, farthest_m = job.scan.distance_m, parse_quantity(farthest, "m", "2 m")
    except ValueError as error:
        raise InputError(f"--farthest: {error}") from None
    if farthest_m < LEAST_SPAN * nearest_m:
        least = format_position(LEAST_SPAN * nearest_m, "m")
        raise InputError(f"--farthest is too near to extrapolate from. Give {least} or more")
    if type(count) is not int or not FEWEST_DISTANCES <= count <= _MOST_DISTANCES:
        raise InputError(f"--count is {count!r}. Give {FEWEST_DISTANCES} to {_MOST_DISTANCES}")
    if range_.dual_port or job.beams:
        raise InputError("a pair is two antennas of one port each. Leave out dual_port and [beams]")
    axis = range_.axes.present().get(range_.distance_axis or "")
    if axis and not axis.min <= nearest_m < farthest_m <= axis.max:
        ends = " to ".join(format_position(end, "m") for end in (axis.min, axis.max))
        raise InputError(
            f"{range_.distance_axis} travels from {ends}. Keep the distances within that"
        )
    return np.unique(np.round(1 / np.linspace(1 / nearest_m, 1 / farthest_m, count), 4))


def _both_rotations(rig: Connection, backward: bool) -> tuple[FloatArray, ComplexArray]:
    """Gives the frequencies, and the signal as [rotation, frequency]."""
    found = {}
    for chi_deg in (90, 0) if backward else (0, 90):
        rig.move(chi=f"{chi_deg} deg")
        readings = [rig.read() for _ in range(_READINGS)]
        found[chi_deg] = mean_and_noise(np.array([one.values[0] for one in readings]))
    signal, noise = (np.array([found[0][part], found[90][part]]) for part in (0, 1))
    if np.any(np.abs(signal).max(axis=0) <= amplitude(_LEAST_SNR_DB) * np.abs(noise).mean(axis=0)):
        raise InstrumentError(
            f"the reading is under {_LEAST_SNR_DB:g} dB above the noise. Point the antennas at "
            "each other with `nfrange jog`, or narrow the IF bandwidth"
        )
    return readings[0].frequency_hz, signal.astype(np.complex128)


def three_antenna(
    ab: PathLike,
    ac: PathLike,
    bc: PathLike,
    *,
    through: PathLike | None = None,
    calibrated: bool = False,
    range_file: PathLike | None = None,
    names: Sequence[str] = ("a", "b", "c"),
    out: PathLike | None = None,
) -> ThreeGains:
    """Gives the realized gain and the polarisation of three antennas, with no standard.

    Args:
        ab: The record of the first and the second, from `pair`. Either may have been the probe.
        ac: That of the first and the third.
        bc: That of the second and the third.
        through: The reading with the two cables joined.
        calibrated: Whether you vouch that the records are true S21, or that the through is right.
        range_file: A range file, whose tolerances then count in the uncertainty.
        names: Of the three antennas.
        out: A folder for a table of each antenna's gain, which later jobs can name.

    Example:
        >>> found = nfrange.three_antenna("ab.csv", "ac.csv", "bc.csv", through="through.s2p")
        >>> [(one.name, one.gain_dbi, one.uncertainty_db) for one in found.results]
    """
    paths = [as_path(one) for one in (ab, ac, bc)]
    tables = _table_paths(names, out)
    if through is None and not calibrated:
        raise InputError(
            "gain needs the cables' loss. Give --through, from `nfrange through`; or "
            "--calibrated, if the analyser is calibrated at the ends of the cables"
        )
    records = [read_pair(path) for path in paths]
    if len({path.resolve() for path in paths}) < 3:
        raise InputError("one file is given twice. Give the record of each of the three pairs")
    frequency_hz, notices = records[0].frequency_hz, []
    cables, pad_db = np.ones(len(frequency_hz), complex), 0.0
    if through is not None:
        cables, pad_db = read_through(as_path(through), frequency_hz)
        notices += [] if calibrated else through_doubts(as_path(through).name, cables)
    if any(notice.code == Code.THROUGH_GAINS for notice in notices):
        raise InputError(*notices)
    limits = load_range(as_path(range_file))[0].tolerances if range_file else None
    has_cross = all(record.has_cross for record in records)

    by_frequency, corrections_db = [], []
    for index, one_hz in enumerate(frequency_hz.tolist()):
        pairs, below_db = [], 0.0
        for path, record in zip(paths, records, strict=True):
            remedy = "Record the three pairs at the same frequencies"
            signal = record.values[find_frequency(record.frequency_hz, one_hz, path, remedy)]
            signal = signal / cables[index] * np.array([[1], [has_cross]])
            pairs.append(extrapolated(one_hz, record.distance_m, signal))
            level_db = float(amplitude_db(np.linalg.norm(signal[:, -1])))
            below_db = max(below_db, abs(level_db + pad_db))
        errors_db = _level_errors_db(limits, below_db)
        by_frequency.append(three_gains(one_hz, names, pairs, has_cross, *errors_db))
        corrections_db.append([one.distance_db for one in pairs])

    notices += _omissions(paths, [one.size_error is None for one in pairs], limits, has_cross)
    each = list(zip(*by_frequency, strict=True))
    for own in each:
        if unknown := [one.frequency_hz for one in own if one.gain_dbi is None]:
            text = (
                f"The gain of {own[0].name} is not determined at {format_frequency(unknown[0])}, "
                "since another antenna is too nearly circular. Use linear ones with it."
            )
            notices.append(Notice(Code.FIGURE_UNDETERMINED, text, unknown))
    simulated, files = any(record.simulated for record in records), []
    for table, own in zip(tables, each, strict=False):
        # A table with a gap would be interpolated across it.
        if all(one.gain_dbi is not None for one in own):
            keys = "gain_dbi", *["uncertainty_db"] * (own[0].uncertainty_db is not None)
            columns = {key: np.array([one[key] for one in own]) for key in keys}
            write_gain_table(table, frequency_hz, columns, simulated)
            files.append(str(table))
    largest_db = [max(column, key=abs) for column in zip(*corrections_db, strict=True)]
    return ThreeGains(
        results=[one for own in each for one in own],
        distance_correction_db=largest_db,
        simulated=simulated,
        files=files,
        warnings=notices,
    )


def _table_paths(names: Sequence[str], out: PathLike | None) -> list[Path]:
    is_plain = all(isinstance(name, str) and re.fullmatch(r"\w[\w .+-]*", name) for name in names)
    if (
        isinstance(names, str)
        or not is_plain
        or not 3 == len(names) == len({*map(str.lower, names)})
    ):
        raise InputError(
            "give three different names of letters and digits, such as horn,probe,yagi"
        )
    tables = [as_path(out) / f"{name}.csv" for name in names] if out is not None else []
    for table in tables:
        check_is_free(table, needs_folder=False)
    return tables


def _level_errors_db(limits: Tolerances | None, below_db: float) -> tuple[float, float]:
    """The standard uncertainties that all the pairs share, and that each has to itself."""
    if limits is None:
        return 0.0, 0.0
    port, cable = (
        0 if x is None else amplitude(x) for x in (limits.port_match_db, limits.cable_match_db)
    )
    even_db = math.hypot(limits.normalisation_db or 0, (limits.nonlinearity or 0) * below_db)
    # The through has one joint, and each pair two, at unknown phases.
    return math.hypot(even_db / math.sqrt(3), _DB * cable**2 / math.sqrt(2)), _DB * port * cable


def _omissions(
    paths: Sequence[Path], are_near: Sequence[bool], limits: Tolerances | None, has_cross: bool
) -> list[Notice]:
    notices = [
        Notice(
            Code.NOT_EXTRAPOLATED,
            f"{path.name} is taken to be in the far field at its farthest distance, so the gains "
            f"may read low and get no uncertainty. Record {FEWEST_DISTANCES} or more distances, "
            f"over a ratio of {LEAST_SPAN:g} or more.",
        )
        for path, is_near in zip(paths, are_near, strict=True)
        if is_near
    ]
    if not has_cross:
        text = "With one rotation, the antennas are taken to be linear and aligned with each other."
        notices.append(Notice(Code.ONE_POLARISATION, text))
    keys = "normalisation", "nonlinearity", "port_match", "cable_match"
    if lacking := [key for key in keys if not limits or key not in limits.given]:
        text = f"The uncertainty leaves out {', '.join(lacking)}. Give a range file's [tolerances]."
        notices.append(Notice(Code.BUDGET_OMISSION, text))
    if limits and set(keys) & set(limits.example_keys):
        text = "The uncertainty rests on example tolerances, which are not this range's."
        notices.append(Notice(Code.EXAMPLE_TOLERANCES, text))
    return notices
