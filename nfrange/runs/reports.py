"""Reports, plots and comparisons, of runs and of lone pattern files."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from nfrange import formats
from nfrange.analysis.compare import Comparison, compare_patterns, cropped, mean_pattern, thinned
from nfrange.budget.verdict import judge
from nfrange.config.limits import Limits
from nfrange.config.toml import read_toml, validate
from nfrange.data.json_object import Warned
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.uncertainty import Verdict
from nfrange.errors import InputError, quoted
from nfrange.formats.options import number_list
from nfrange.processing.output import transform
from nfrange.report.source import ReportData, open_lone_pattern
from nfrange.runs.job import PathLike, as_path
from nfrange.runs.stored import open_results, read_pattern
from nfrange.storage.folder import Folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LOG = logging.getLogger(__name__)


class WrittenReport(Warned):
    report: str
    """Its path."""

    limits: Verdict | None
    warnings: Sequence[Notice]
    """About the run's files. Those about the antenna are in the report."""


def write_report(
    target: PathLike,
    out: PathLike | None = None,
    *,
    scan: PathLike | None = None,
    frequency_hz: float | Sequence[float] = (),
    states: str | Sequence[str] = (),
    limits: PathLike | None = None,
) -> WrittenReport:
    """Makes the report of a run again, or one for a pattern file.

    Args:
        target: A run or its folder, or a pattern file.
        out: An .html file. Default: the run's report.html, or the pattern's name with .html.
        scan: With a pattern file, the scan that it was made from.
        frequency_hz: Those to plot. Default: the one nearest the middle that has a budget.
        states: The beam states to plot. Default: the first.
        limits: A TOML file whose [limits] to judge by. A run then needs `out` too.

    Example:
        >>> nfrange.write_report("runs/horn", "edges.html", frequency_hz=[9.5e9, 10e9]).report
    """
    from nfrange.report import page

    target = as_path(target)
    own = Folder(target).report if target.is_dir() else target.with_suffix(".html")
    out = own if out is None else as_path(out)
    is_the_runs = target.is_dir() and out.resolve() == own.resolve()
    if limits and is_the_runs:
        raise InputError(
            "the run's own report must agree with its summary.json. With --limits, give another "
            "file to --out; or change the run's limits with "
            f"`nfrange reprocess {quoted(target)} --job`"
        )
    _check_suffix(out, ".html", ".htm")
    is_shared = is_the_runs and Folder(target).summary.exists()
    with Folder(target).locked() if is_shared else contextlib.nullcontext():
        data = _open(target, scan)
        if limits:
            results, budget = list(data.results.values()), data.summary.budget
            verdict = judge(_read_limits(as_path(limits)), results, budget, data.beams)
            data = replace(data, summary=data.summary.replaced(limits=verdict))
        chosen = [states] if isinstance(states, str) else states
        page.write_report(out, data, _frequencies(frequency_hz), chosen)
    return WrittenReport(
        report=str(out), limits=data.summary.limits, warnings=data.summary.replaced_pattern
    )


def plot(
    target: PathLike,
    kind: str = "cuts",
    out: PathLike | None = None,
    *,
    scan: PathLike | None = None,
    frequency_hz: float | None = None,
    state: str | None = None,
) -> "Figure":
    """Draws one of the report's plots.

    Args:
        target: A run or its folder, or a pattern file.
        kind: "cuts", "maps", "results", "near-field", "aperture", "spectrum", "drift", "budget",
            "coverage", "gain-masks", "currents" or "elements".
        out: A .png or .svg file to save it in.
        scan: With a pattern file, the scan that it was made from.
        frequency_hz: Default: the one nearest the middle that has a budget.
        state: A beam state. Default: the first.

    Returns:
        A matplotlib figure.

    Example:
        >>> nfrange.plot("runs/horn", "maps", "maps.png")
    """
    from nfrange.report.plots import draw

    if out is not None:
        _check_suffix(out := as_path(out), ".png", ".svg")
    data = _open(as_path(target), scan)
    (shown,) = data.choose(_frequencies(frequency_hz)[:1], () if state is None else (state,))
    for notice in data.summary.replaced_pattern:
        LOG.warning(notice)
    return draw(kind, shown, out)


def compare(
    first: Pattern | PathLike,
    second: Pattern | PathLike | None = None,
    *,
    crop: float | None = None,
    thin: int | None = None,
    normalise: bool = False,
    average: PathLike | None = None,
    state: str | None = None,
) -> Comparison:
    """Gives the equivalent stray signal between two patterns: their vector difference, in dB.

    Args:
        first: A pattern, a run or a pattern file. With `crop` or `thin`, a run or a scan file.
        second: Another. Without it, the first scan is compared with a part of itself.
        crop: The fraction of the scan's span that the part keeps.
        thin: The part keeps every so-manyth sample.
        normalise: Whether to fit the level as well as the phase, even if both are absolute.
        average: A file for the mean of the two patterns. It must not exist.
        state: The beam state, if there are several.

    Example:
        >>> nfrange.compare("runs/a", "runs/b").results[0].stray_db
    """
    if (second is None) == (crop is None and thin is None):
        raise InputError("give either a second pattern or run, or else --crop or --thin")
    if average and as_path(average).exists():
        raise InputError(f"{average} exists, and is never overwritten. Give another --average")
    if second is not None:
        one, other = (
            p if isinstance(p, Pattern) else read_pattern(p, state=state) for p in (first, second)
        )
    elif isinstance(first, Pattern):
        raise InputError("--crop and --thin need the scan. Give a run or a scan file")
    else:
        part = scan = formats.read_scan(first, state=state)
        part = part if crop is None else cropped(part, crop)
        part = part if thin is None else thinned(part, thin)
        one = transform(scan)
        other = transform(part, None, one.theta_deg, one.phi_deg)
    found = compare_patterns(one, other, normalise)
    notices = [notice for notice in one.notices if notice.code == Code.PATTERN_REPLACED]
    notes = formats.write_pattern(mean_pattern(one, other), average) if average else ()
    return found.replaced(warnings=[*notices, *found.warnings, *notes])


def _open(target: Path, scan: PathLike | None) -> ReportData:
    if not target.is_dir():
        return open_lone_pattern(target, as_path(scan) if scan else None)
    if scan:
        raise InputError(f"{target} is a run, which has its own scan. Leave out --scan")
    return open_results(Folder(target))


def _frequencies(given: float | Sequence[float] | None) -> list[float]:
    if given is None or (isinstance(given, list | tuple) and not given):
        return []
    return list(number_list("frequency_hz", given))


def _check_suffix(out: Path, *suffixes: str) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"--out is {out}. Give a name that ends in {' or '.join(suffixes)}")


def _read_limits(path: Path) -> Limits:
    table = read_toml(path)[1].get("limits")
    if not isinstance(table, dict):
        raise InputError(
            f'{path} has no [limits] table. Add one, with a line like min_gain = "20 dBi"'
        )
    return validate(Limits, table, path)
