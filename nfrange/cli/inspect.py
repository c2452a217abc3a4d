"""`nfrange inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nfrange
from nfrange.cli.options import with_import_options
from nfrange.cli.output import JsonFlag, emit_json, say, show_facts, warn
from nfrange.units import format_band, format_position

if TYPE_CHECKING:
    from nfrange.formats.inspection import Inspection

_KINDS = {"scan": "a near field (a scan)", "pattern": "a far field (a pattern)"}


@with_import_options
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scan or a pattern.")],
    as_json: JsonFlag = False,
    *,
    importing: dict[str, Any],
) -> None:
    """Say what a file is, what can be read from it, and the command that uses it.

    It writes nothing. The exit status is 2 if no option would make the file readable.
    """
    found = nfrange.inspect(file, **importing)
    show_facts([("File", found.file), ("Format", found.format)])
    _show(found)
    for choice in found.choices:
        say("")
        _show(choice)
    if as_json:
        emit_json(found.as_json())
    if all(one.errors for one in found.choices or [found]):
        raise typer.Exit(2)


def _show(found: "Inspection") -> None:
    facts, rows = found.facts, list[tuple[str, object]]()
    if found.kind:
        rows.append(("Holds", _KINDS[found.kind] + ", simulated" * facts.get("simulated", False)))
    if "geometry" in facts:
        rows.append(("Geometry", facts["geometry"]))
    for label, key in (("Distance", "distance_m"), ("AUT radius", "aut_radius_m")):
        rows += [(label, format_position(facts[key], "m"))] if key in facts else []
    if "frequency_hz" in facts:
        rows.append(("Frequencies", format_band(facts["frequency_hz"])))
    for key, axis in facts.get("axes", {}).items():
        name, _, unit = key.rpartition("_")
        ends = [format_position(axis[end], unit) for end in ("start", "stop") if end in axis]
        rows.append((name, f"{axis['count']} points" + ", from " * bool(ends) + " to ".join(ends)))
    if "chi_deg" in facts:
        rows.append(
            ("Probe rotation", " and ".join(f"{chi:g}" for chi in facts["chi_deg"]) + " deg")
        )
    for label, key in (("Samples", "points"), ("Probe", "probe")):
        rows += [(label, facts[key])] if key in facts else []
    if "absolute" in facts:
        rows.append(("Level", "realized gain" if facts["absolute"] else "relative"))
    rows += [
        ("Missing", f"{f}: {why}") for f, why in zip(found.missing, found.reasons, strict=True)
    ]
    show_facts(rows + [("Command", found.command)] * bool(found.command))
    warn(*found.warnings)
    for error in found.errors:
        say(f"error: {error}")
