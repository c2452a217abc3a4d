"""Tables for a notebook. Every cell is escaped, since names come from users' files."""

from collections.abc import Iterable, Sequence
from html import escape

from nfrange.data.result import Result

_MOST_ROWS = 24


def html_card(
    title: str,
    facts: Iterable[tuple[str, object]],
    warnings: Iterable[str] = (),
    results: Sequence[Result] = (),
) -> str:
    rows = "".join(
        f"<tr><th>{escape(label)}</th><td>{escape(str(value))}</td></tr>"
        for label, value in facts
        if value
    )
    listed = "".join(f"<li>{escape(text)}</li>" for text in warnings)
    return (
        f"<div><strong>{escape(title)}</strong><table>{rows}</table>"
        f"{_figures(results) if results else ''}{f'<ul>{listed}</ul>' if listed else ''}</div>"
    )


def _figures(results: Sequence[Result]) -> str:
    def cell(value: float | None, interval: str = "") -> str:
        return "–" if value is None else f"{value:.2f} {interval}".strip()

    rows = [["Frequency", "Directivity, dBi", "Gain, dBi", "Peak θ, deg", "Peak φ, deg", "Note"]]
    for result in results[:_MOST_ROWS]:
        own = result.uncertainty
        rows.append(
            [
                result.case.label if "frequency_hz" in result else "",
                cell(result.directivity_dbi, own.text("directivity") if own else ""),
                cell(result.gain_dbi, own.text("gain") if own else ""),
                cell(result.peak_theta_deg),
                cell(result.peak_phi_deg),
                result.doubt or "",
            ]
        )
    if len(results) > _MOST_ROWS:
        rows.append([f"and {len(results) - _MOST_ROWS} more"])
    lines = (
        "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row)
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
