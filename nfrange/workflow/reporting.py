"""The report of a run, a plot from it, and the verdict on its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nfrange.config.limits import Limits
from nfrange.config.toml import read_toml, validate
from nfrange.errors import InputError
from nfrange.report.limits import judge
from nfrange.report.source import Source, open_source
from nfrange.storage.folder import Folder, read_json


def report_run(folder: Folder, summary: Mapping[str, Any], limits: Limits | None) -> dict[str, Any]:
    """Writes a run's report.html. Returns the summary, with the verdict if there are limits."""
    # matplotlib takes half a second to load, which only a command that draws should pay.
    from nfrange.report.page import write_report

    source = _judged(open_source(folder.pattern, folder.scan, summary), limits)
    write_report(folder.report, source)
    return {**summary, **({"limits": source.summary["limits"]} if limits else {})}


def remake_report(
    target: Path,
    scan: Path | None = None,
    out: Path | None = None,
    frequency_hz: Sequence[float] = (),
    states: Sequence[str] = (),
    limits: Path | None = None,
) -> dict[str, Any]:
    """From a run's folder or a pattern file. Returns the JSON of `nfrange report`."""
    from nfrange.report.page import write_report

    if out is None:
        if limits and target.is_dir():
            raise InputError(
                "the run's own report must agree with its summary.json. With --limits, give "
                "another file to --out"
            )
        out = Folder(target).report if target.is_dir() else target.with_suffix(".html")
    _check_suffix(out, ".html", ".htm")
    source = _judged(_open(target, scan), _read_limits(limits) if limits else None)
    write_report(out, source, frequency_hz, states)
    return {"report": str(out), "limits": source.summary.get("limits")}


def plot(
    target: Path,
    kind: str,
    out: Path,
    scan: Path | None = None,
    frequency_hz: float | None = None,
    state: str | None = None,
) -> None:
    from nfrange.report.plots import save_plot

    _check_suffix(out, ".png", ".svg")
    frequencies = () if frequency_hz is None else (frequency_hz,)
    (sheet,) = _open(target, scan).choose(frequencies, () if state is None else (state,))
    save_plot(kind, sheet, out)


def _check_suffix(out: Path, *suffixes: str) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"--out is {out}. Give a name that ends in {' or '.join(suffixes)}")


def _judged(source: Source, limits: Limits | None) -> Source:
    if limits is None:
        return source
    return replace(source, summary={**source.summary, "limits": judge(source, limits)})


def _read_limits(path: Path) -> Limits:
    table = read_toml(path)[1].get("limits")
    if not isinstance(table, dict):
        raise InputError(
            f'{path} has no [limits] table. Add one, with a line like min_gain = "20 dBi"'
        )
    return validate(Limits, table, path)


def _open(target: Path, scan: Path | None) -> Source:
    if not target.is_dir():
        return open_source(target, scan)
    folder = Folder(target)
    if scan:
        raise InputError(f"{target} is a run, which has its own scan. Leave out --scan")
    summary = read_json(folder.summary)
    if "results" not in summary or not folder.pattern.exists():
        remedy = "Give the folder of one run, or a pattern file"
        if folder.scan.exists():
            remedy = f"Finish it with `nfrange resume {target}`"
        raise InputError(f"{target} holds no complete run. {remedy}")
    return open_source(folder.pattern, folder.scan if folder.scan.exists() else None, summary)
