"""Self-comparison tests: writing their jobs, and sorting their runs by the term each measures."""

import math
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import tomlkit

from nfrange.analysis.view import View
from nfrange.budget.measured import Evidence, ripple_fraction, same_grid
from nfrange.config.setup import export_setup
from nfrange.data.frequencies import find_frequency
from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan
from nfrange.data.uncertainty import Case, Uncertainty
from nfrange.errors import InputError
from nfrange.formats import calibration
from nfrange.formats.scans.source import in_box, open_scan
from nfrange.physics import ComplexArray, wavelength_m
from nfrange.processing.stream import Processor
from nfrange.runs.job import JobLike, PathLike, as_path, example, setup_of
from nfrange.storage.folder import Folder, read_json
from nfrange.storage.scan_h5 import Record, read_record, read_scan_h5
from nfrange.units import format_frequency

# A scan this far below the run's is of a terminated port.
_TERMINATED = 10 ** (-20 / 20)
# Scans of one antenna differ by less than this, in the rms of their samples.
_MOST_DIFFERENCE = 0.5
# The distance changes last, so that it need not be set back.
_QUEUE = ("reference", "repeat", "repeat", "repeat", "leakage", "quarter-wave")
# Where an axis sets the distance, only the leakage test needs an operator.
_MOTORISED_QUEUE = (*_QUEUE[:-2], "quarter-wave", "leakage")


def selfcheck(job: JobLike, folder: PathLike) -> list[Path]:
    """Writes a job's self-comparison tests: the job, with the changes that each test needs.

    Args:
        job: A `Job` or a job file.
        folder: A new folder. It also gets the files that the jobs name.

    Returns:
        The job files, in the order of their queue.

    Example:
        >>> tests = nfrange.queue(nfrange.selfcheck(job, "tests"), "tests/runs")
        >>> tests.runs[0].assess(tests=[tests], save=True)
    """
    setup, folder = setup_of(job), as_path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use, and would be written over. Choose a new folder")
    scan = setup.job.scan
    quarter_m = wavelength_m((scan.frequency_hz[0] + scan.frequency_hz[-1]) / 2) / 4
    distance = f"{(scan.distance_m + quarter_m) * 1e3:.2f} mm"
    exported = export_setup(setup, folder)
    text = exported.read_text(encoding="utf-8")
    exported.unlink()
    for name in dict.fromkeys(_QUEUE):
        changes = (example("self-comparison") / f"{name}.toml").read_text(encoding="utf-8")
        document = tomlkit.parse(text)
        if name != "reference":
            document.pop("prompt", None)
        for key, change in tomllib.loads(changes).items():
            if isinstance(change, dict):
                document.setdefault(key, tomlkit.table()).update(change)
            else:
                document[key] = change.format(distance=distance)
        if name == "quarter-wave":
            document.setdefault("scan", {})["distance"] = distance
            if setup.range.distance_axis:
                del document["prompt"]
        if name == "leakage":
            for key in ("processing", "target", "limits"):
                document.pop(key, None)
        comments = "".join(line for line in changes.splitlines(True) if line.startswith("#"))
        (folder / f"{name}.toml").write_text(f"{comments}\n{document.as_string()}", "utf-8")
    queue = _MOTORISED_QUEUE if setup.range.distance_axis else _QUEUE
    return [folder / f"{name}.toml" for name in queue]


def scan_path(run: Path) -> Path:
    if run.is_dir() and not Folder(run).scan.exists():
        raise InputError(f"{run} has no scan.h5. Give the folder of a run")
    return Folder(run).scan if run.is_dir() else run


@dataclass
class SelfComparison:
    scans: list[Path] = field(default_factory=list)
    linearity: Path | None = None
    ripple: Path | None = None

    @classmethod
    def gather(cls, paths: Sequence[Path], own: Path, record: Record) -> "SelfComparison":
        """A queue stands for its runs. The run at `own` is passed over."""
        tests = cls()
        for path in paths:
            if not path.exists():
                raise InputError(f"--with: there is no {path}. Give a run, a queue or a curve")
            if path.is_dir() or path.suffix.lower() == ".h5":
                names = read_json(Folder(path).queue).get("runs", [""])
                tests.scans += [scan_path(path / name).resolve() for name in names]
            elif calibration.is_ripple(path):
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

    def evidence(self, scan: Scan, state: str | None, processor: Processor) -> Evidence:
        """Gives what they show at the frequency of `scan`, whose corrections their samples get."""
        frequency_hz = float(scan.frequency_hz[0])
        repeats, distances, leakage = [], [], None
        for path in self.scans:
            record = read_record(path)
            column = find_frequency(record.frequency_hz, frequency_hz, path)
            own = state if record.states else None
            other = read_scan_h5(path, state=own, frequencies=slice(column, column + 1))
            ratio = float(np.abs(other.values).max() / np.abs(scan.values).max())
            if ratio < _TERMINATED and not record.is_watched:
                leakage = other
                continue
            options = processor.options
            source = in_box(open_scan(path, {}), options.aut_size_m, options.aut_centre_m)
            alike = Processor(source, options.for_samples(), processor.probe)
            (other,) = alike.samples([Case(frequency_hz, own)])
            # The distance of free poses is their median, which a repeat does not keep exactly.
            slack_m = 1e-9 if scan.axes else wavelength_m(frequency_hz) / 40
            if abs(other.distance_m - scan.distance_m) > slack_m:
                _check_alike(path, abs(np.abs(other.values).max() / np.abs(scan.values).max() - 1))
                distances.append(other)
                continue
            repeats.append(other)
            if scan.is_grid and other.is_grid:
                _check_alike(path, _difference(path, scan, other))
            else:
                views = map(processor.chain([frequency_hz]).view, (scan, other))
                _check_alike(path, _far_difference(*views))
        ripple = None
        if self.ripple:
            present_hz, distance_m, values = calibration.read_ripple(self.ripple)
            row = find_frequency(present_hz, frequency_hz, self.ripple)
            ripple = ripple_fraction(distance_m[row], values[row], frequency_hz)
        return Evidence(
            repeats=repeats,
            distances=distances,
            leakage=leakage,
            ripple=ripple,
            linearity=calibration.read_linearity(self.linearity) if self.linearity else None,
        )

    def doubts(self, result: Uncertainty) -> Iterator[Notice]:
        distances = {read_record(path).attributes["distance_m"] for path in self.scans}
        (row,) = (row for row in result.terms if row.name == "reflections")
        if len(distances) > 1 and row.source != "measured":
            yield (
                Notice(
                    Code.BUDGET_OMISSION,
                    f"At {format_frequency(result.frequency_hz)} the scans' distances differ by "
                    "too nearly a multiple of half a wavelength to show multiple reflections.",
                )
            )


def _difference(path: Path, scan: Scan, other: Scan) -> float:
    if scan.values.shape != other.values.shape or not same_grid(scan, other):
        raise InputError(f"{path} has another grid, so it is no repeat. Use `nfrange compare`")
    return _apart(scan.values, other.values)


def _far_difference(one: View, other: View) -> float:
    """Samples at different poses can be compared only by what they radiate."""
    angles = np.arange(1.0, 180, 2), np.arange(0.0, 360, 5)
    (*first, valid), (*second, also) = (view.on_grid(*angles) for view in (one, other))
    if not (shared := valid & also).any():
        return math.inf
    return _apart(np.array(first)[:, shared], np.array(second)[:, shared])


def _apart(one: ComplexArray, other: ComplexArray) -> float:
    common = np.exp(1j * np.angle(np.vdot(other, one)))
    return float(np.linalg.norm(common * other - one) / np.linalg.norm(one))


def _check_alike(path: Path, difference: float) -> None:
    if difference > _MOST_DIFFERENCE:
        raise InputError(
            f"{path} is too unlike the run to be a scan of the same antenna. Leave it out; "
            "a leakage scan needs `enabled = false` in its [watch]"
        )
