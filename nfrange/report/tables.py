"""The report's figures and facts as text."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nfrange.budget.combine import COVERAGE
from nfrange.data.result import Result
from nfrange.data.scan import Scan
from nfrange.report.quantities import QUANTITIES, is_circular
from nfrange.report.source import ReportCase, ReportData
from nfrange.report.trades import place_text
from nfrange.units import format_band, format_duration, format_frequency, format_position

MOST_ROWS = 420
_TRUTH = ("true_directivity", "error")
_UNASSESSED = "uncertainty not assessed"


def headlines(shown: ReportCase) -> list[tuple[str, str, str, str]]:
    """Each figure's title, its value, its interval, and a line under that."""
    result, budget, cards = shown.result, shown.uncertainty, []
    unshown = *_TRUTH, "peak_phi", "front_to_back", "arc_beamwidth"
    for quantity in QUANTITIES:
        name, values = quantity.name, quantity.values(result)
        if not values or name in unshown or (name == "sidelobe" and result.peak_sidelobe):
            continue
        cut = max(values, key=values.__getitem__)
        title, text, note = quantity.title, f"{quantity.text(values[cut])} {quantity.unit}", ""
        spread = budget.text("pointing" if name == "peak_theta" else name, cut) if budget else ""
        if name == "peak_theta":
            title, note = "Peak direction", "θ, φ"
            text = f"{quantity.text(values[cut])}°, {quantity.text(result.peak_phi_deg)}°"
        elif name == "beamwidth":
            title, note = "Half-power beamwidth", ", ".join(values)
            text = ", ".join(f"{quantity.text(width)}°" for width in values.values())
            if budget and spread:
                spread = ", ".join(budget.text(name, one) for one in values)
        elif name == "axial_ratio":
            if not is_circular(result):
                continue
            note = f"{result.sense}-hand, at the peak"
        elif name == "cross_polar":
            note = "highest in the main beam"
        elif name == "peak_sidelobe" and (lobe := result.peak_sidelobe):
            note = f"at θ {lobe.theta_deg:.1f}°, φ {lobe.phi_deg:.1f}°"
        elif cut:
            note = f"in the {cut} cut"
        spread = re.sub(r"-(?=\d)", "−", spread)
        cards.append((title, text, spread or _UNASSESSED, note))
    return cards


def headline_notes(shown: ReportCase) -> list[str]:
    notes = []
    if budget := shown.uncertainty:
        titles = {term.name: term.title for term in budget.terms}
        total = budget.figures[budget.ranked_by]
        k = f", k = {total.coverage_factor:.1f}" if total.text.startswith("±") else ""
        notes.append(f"± is the expanded uncertainty ({COVERAGE:.0%}{k}).")
        if budget.example_tolerances:
            notes.append("It rests on example tolerances, which are not this range's.")
        if budget.fix_first:
            notes.append(f"Its largest term is {titles[budget.fix_first]}.")
        if budget.not_assessed:
            left_out = "; ".join(titles[name] for name in budget.not_assessed)
            notes.append(f"It leaves out what was not assessed: {left_out}.")
    if centre_m := shown.result.phase_centre_m:
        notes.append(f"The half-power beam's phase centre is at {place_text(centre_m)}.")
    if not shown.pattern.absolute:
        notes.append("The pattern is relative, so there is no gain.")
    if (geometry := shown.source.geometry) and geometry.theta_span_deg < 180:
        notes.append(
            "A plane's directivity counts the front half-space only. Its interval "
            "allows for the back."
        )
    return notes


def even_choice(results: Sequence[Result]) -> list[Result]:
    """As many as a table has room for."""
    count = min(len(results), MOST_ROWS)
    return [results[round(n * (len(results) - 1) / max(count - 1, 1))] for n in range(count)]


def result_rows(results: Sequence[Result]) -> list[list[str]]:
    """A header, then a row for each frequency and beam state, or for an even choice of them."""
    circular = any(map(is_circular, results))
    columns = [
        (quantity, cuts)
        for quantity in QUANTITIES
        if (cuts := list(dict.fromkeys(cut for r in results for cut in quantity.values(r))))
        and (circular or quantity.name != "axial_ratio")
    ]
    rows = [["Frequency"]]
    rows[0] += [f"{q.title}, {q.unit}" + f" ({' / '.join(c)})" * any(c) for q, c in columns]
    for result in even_choice(results):
        cells = [result.case.label]
        for quantity, cuts in columns:
            found = quantity.values(result)
            cells.append(" / ".join(quantity.text(found[c]) if c in found else "–" for c in cuts))
        rows.append(cells)
    return rows


def particulars(source: ReportData) -> list[tuple[str, str]]:
    """Lists which unit was measured, when and by whom, as far as the files say."""
    summary, about = source.summary, source.record.attributes if source.record else {}
    found = [
        ("Serial number", summary.serial_number),
        ("Date", about.get("started", "").partition("T")[0]),
        ("Operator", summary.operator),
        ("Notes", summary.notes),
    ]
    return [(label, text.strip()) for label, text in found if text]


def facts(shown: ReportCase) -> list[tuple[str, str]]:
    """How the antenna was measured and the scan processed, as far as the files say."""
    source, summary, scan = shown.source, shown.source.summary, shown.scan
    found = [
        ("Frequencies", format_band(source.frequency_hz.tolist())),
        ("Beam states", ", ".join(filter(None, source.states))),
    ]
    if scan:
        found += _scan_facts(scan)
    elif summary.distance_m:
        distance = format_position(summary.distance_m, "m")
        found.append(("Geometry", f"{summary.geometry}, at {distance}"))
    options = summary.options
    found += [
        ("Probe", summary.probe or ""),
        ("Valid region", summary.valid_region or ""),
        ("Processing", "" if options is None else _pairs(options) or "the defaults"),
        *_run_facts(source),
    ]
    return [(label, text) for label, text in found if text]


def _scan_facts(scan: Scan) -> list[tuple[str, str]]:
    def lengths(values_m: Sequence[float], between: str) -> str:
        return between.join(format_position(value_m, "m") for value_m in values_m)

    place = f"{scan.geometry}, at {format_position(scan.distance_m, 'm')}"
    if not scan.axes:
        reach_m = np.round(np.linalg.norm(scan.points.position_m, axis=1), 3)
        place = f"free poses, {lengths([reach_m.min(), reach_m.max()], ' to ')} from the origin"
    found = [("Geometry", place), ("Antenna radius", format_position(scan.antenna.radius_m, "m"))]
    if box := scan.antenna.box:
        text = f"{lengths(box.size_m, ' × ')}, about ({lengths(box.centre_m, ', ')})"
        found.append(("Antenna's cylinder" if box.is_round else "Antenna's box", text))
    for axis in scan.rules.axes:
        at = scan.axes[axis.key]
        first, last, step = (format_position(x, axis.unit) for x in (at[0], at[-1], at[1] - at[0]))
        if scan.is_grid:
            found.append(
                (f"Axis {axis.name}", f"{first} to {last}: {len(at)} points, {step} apart")
            )
        elif axis.kind != "turn":
            found.append((f"Axis {axis.name}", f"{first} to {last}"))
    if scan.is_grid:
        return [*found, ("Probe rotations", " and ".join(f"{chi:g}°" for chi in scan.chi_deg))]
    checks = int(scan.points.is_check.sum())
    count = f"{len(scan.points):,}, on no grid" + f"; {checks:,} are check points" * bool(checks)
    return [*found, ("Samples", count)]


def _pairs(table: Mapping[str, Any]) -> str:
    return "; ".join(f"{key} = {value}" for key, value in table.items())


def _run_facts(source: ReportData) -> list[tuple[str, str]]:
    if not source.record or "started" not in source.record.attributes:
        return []
    about = source.record.attributes
    receiver = json.loads(about["receiver_settings"])
    bandwidth_hz, power_dbm = receiver["if_bandwidth_hz"], receiver["power_dbm"]
    settings = [
        " and ".join(receiver["parameters"]),
        "" if bandwidth_hz is None else f"IF bandwidth {format_frequency(bandwidth_hz)}",
        "" if power_dbm is None else f"power {power_dbm:g} dBm",
        f"averages {receiver['averages']}",
    ]
    return [
        ("Started", about["started"].replace("T", " ")),
        (
            "Range time",
            f"{format_duration(source.record.range_time_s)}, {source.record.points} points",
        ),
        ("Receiver settings", ", ".join(filter(None, settings))),
        *((f"Instrument: {name}", text) for name, text in json.loads(about["instruments"]).items()),
        ("Measured with", f"nfrange {about['nfrange_version']}"),
    ]
