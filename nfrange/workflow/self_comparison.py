"""The runs and curves of self-comparison tests, sorted by the term that each measures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.budget.measured import Evidence, ripple_fraction, same_grid
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats import calibration as curves
from nfrange.physics import FloatArray
from nfrange.storage.folder import Folder, read_json
from nfrange.storage.scan_h5 import Record, read_record, read_scan_h5
from nfrange.units import format_frequency

# A scan this far below the run's is of a terminated port.
_TERMINATED = 10 ** (-20 / 20)
# Scans of one antenna differ by less than this, in the rms of their samples.
_MOST_DIFFERENCE = 0.5


def scan_path(run: Path) -> Path:
    if run.is_dir() and not Folder(run).scan.exists():
        raise InputError(f"{run} has no scan.h5. Give the folder of a run")
    return Folder(run).scan if run.is_dir() else run


def column_of(present_hz: FloatArray, frequency_hz: float, subject: object) -> int:
    column = int(np.argmin(np.abs(present_hz - frequency_hz)))
    if abs(present_hz[column] - frequency_hz) > 1e-6 * frequency_hz:
        raise InputError(
            f"{subject}: {format_frequency(frequency_hz)} was not measured. "
            f"The nearest is {format_frequency(present_hz[column])}"
        )
    return column


@dataclass
class Tests:
    scans: list[Path] = field(default_factory=list)
    linearity: Path | None = None
    ripple: Path | None = None

    @classmethod
    def gather(cls, paths: Sequence[Path], own: Path, record: Record) -> "Tests":
        """A queue stands for its runs. The run at `own` is passed over."""
        tests = cls()
        for path in paths:
            if not path.exists():
                raise InputError(f"--with: there is no {path}. Give a run, a queue or a curve")
            if path.is_dir() or path.suffix.lower() == ".h5":
                names = read_json(Folder(path).queue).get("runs", [""])
                tests.scans += [scan_path(path / name).resolve() for name in names]
            elif curves.is_ripple(path):
                tests.ripple = path
            else:
                tests.linearity = path
        tests.scans = [path for path in dict.fromkeys(tests.scans) if path != own.resolve()]
        for path in tests.scans:
            about = read_record(path).attributes
            for key in ("geometry", "probe", "simulated"):
                if about.get(key) != record.attributes.get(key):
                    raise InputError(
                        f"{path}: its {key} is {about.get(key)}, and the run's is "
                        f"{record.attributes.get(key)}. Give tests of the same measurement"
                    )
        return tests

    def evidence(self, scan: Scan, state: str | None, correct: Callable[[Scan], Scan]) -> Evidence:
        frequency_hz = float(scan.frequency_hz[0])
        repeats, distances, leakage = [], [], None
        for path in self.scans:
            record = read_record(path)
            column = column_of(record.frequency_hz, frequency_hz, path)
            own = state if record.states else None
            other = read_scan_h5(path, state=own, frequencies=slice(column, column + 1))
            ratio = float(np.abs(other.values).max() / np.abs(scan.values).max())
            if ratio < _TERMINATED and not record.is_watched:
                leakage = other
            elif abs(other.distance_m - scan.distance_m) > 1e-9:
                _check_alike(path, abs(ratio - 1))
                distances.append(correct(other))
            else:
                repeats.append(correct(other))
                _check_alike(path, _difference(path, scan, repeats[-1]))
        ripple = None
        if self.ripple:
            present_hz, distance_m, values = curves.read_ripple(self.ripple)
            row = column_of(present_hz, frequency_hz, self.ripple)
            ripple = ripple_fraction(distance_m[row], values[row], frequency_hz)
        return Evidence(
            repeats=repeats,
            distances=distances,
            leakage=leakage,
            ripple=ripple,
            linearity=curves.read_linearity(self.linearity) if self.linearity else None,
        )

    def doubts(self, result: Mapping[str, Any]) -> Iterator[str]:
        distances = {read_record(path).attributes["distance_m"] for path in self.scans}
        (row,) = (row for row in result["terms"] if row["name"] == "reflections")
        if len(distances) > 1 and row["source"] != "measured":
            yield (
                f"At {format_frequency(result['frequency_hz'])} the scans' distances differ by too "
                "nearly a multiple of half a wavelength to show multiple reflections."
            )


def _difference(path: Path, scan: Scan, other: Scan) -> float:
    if scan.values.shape != other.values.shape or not same_grid(scan, other):
        raise InputError(f"{path} has another grid, so it is no repeat. Use `nfrange compare`")
    common = np.exp(1j * np.angle(np.vdot(other.values, scan.values)))
    return float(np.linalg.norm(common * other.values - scan.values) / np.linalg.norm(scan.values))


def _check_alike(path: Path, difference: float) -> None:
    if difference > _MOST_DIFFERENCE:
        raise InputError(
            f"{path} is too unlike the run to be a scan of the same antenna. Leave it out; "
            "a leakage scan needs `enabled = false` in its [watch]"
        )
