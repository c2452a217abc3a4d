"""What commands print. Messages go to standard error, and JSON alone to standard output."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfrange.errors import InputError
from nfrange.units import parse_quantity

if TYPE_CHECKING:
    from nfrange.data.result import Summary

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]

_COLUMNS = {
    "directivity_dbi": "Directivity, dBi",
    "gain_dbi": "Gain, dBi",
    "peak_theta_deg": "Peak theta, deg",
    "peak_phi_deg": "Peak phi, deg",
    "true_directivity_dbi": "True directivity, dBi",
    "error_db": "Error against true field, dB",
}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def warn(*texts: str) -> None:
    for text in texts:
        say(f"warning: {text}")


def hertz(text: str) -> float:
    """Reads the value of --frequency."""
    try:
        return parse_quantity(text, "Hz", "10 GHz")
    except ValueError as error:
        raise InputError(f"--frequency: {error}") from None


def emit_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False), flush=True)


def show_facts(facts: Iterable[tuple[str, object]]) -> None:
    for label, value in facts:
        say(f"{label:<16}{value}")


def show_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def show_results(summary: "Summary") -> None:
    results = summary.results
    if any(result.fit for result in results):
        from nfrange.report.quantities import fit_rows

        show_table(fit_rows(results))
    keys = [key for key in _COLUMNS if any(r.get(key) is not None for r in results)]
    rows = [["Frequency", *(_COLUMNS[key] for key in keys)]]
    for result in results:
        cells = ("-" if result.get(key) is None else f"{result[key]:.2f}" for key in keys)
        rows.append([result.case.label, *cells])
    show_table(rows)
    _show_trades(summary)
    warn(*summary.warnings)


def _show_trades(summary: "Summary") -> None:
    """A single result's figures come with their intervals."""
    from nfrange.report import trades

    results = summary.results
    sweep = trades.sweep_rows(results, with_efficiency=False)
    if len(sweep) == 2:
        sweep = trades.trade_rows(summary.linked_results()[0])
        sweep = sweep if summary.budget else [row[:2] + row[3:] for row in sweep]
    for rows in filter(None, (sweep, trades.array_rows(results))):
        show_table(rows)
