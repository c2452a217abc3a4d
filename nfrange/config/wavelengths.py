"""Lengths that a job gives in wavelengths, with no frequency of their own."""

from collections.abc import Mapping
from typing import Any

from nfrange.config.job import listed_frequencies
from nfrange.data.notice import Code, Notice
from nfrange.units import format_frequency, format_position, lacks_frequency, parse_quantity


def with_wavelengths(tables: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[Notice, ...]]:
    """Gives each such length in [scan] and [antenna] its frequency, and says which.

    A step takes the scan's highest frequency and any other length its lowest, so that "0.5 lambda"
    is never too coarse, and "4 lambda" never too near or too small.
    """
    try:
        band_hz = listed_frequencies(tables["scan"]["frequencies"])
    except (LookupError, TypeError, ValueError):  # That fault is reported with the job's others.
        return dict(tables), ()
    notices = []

    def settled(key: str, value: object) -> object:
        if isinstance(value, list):
            return [settled(key, inner) for inner in value]
        if not lacks_frequency(value):
            return value
        at_hz, end = (band_hz[-1], "highest") if key == "scan.step" else (band_hz[0], "lowest")
        text = f"{value} at {at_hz!r} Hz"
        try:
            length = format_position(parse_quantity(text, "m", ""), "m")
        except ValueError:
            return text
        which = f", the {end} frequency" if len(band_hz) > 1 else ""
        said = f'{key}: "{value}" is {length} at {format_frequency(at_hz)}{which}'
        notices.append(Notice(Code.WAVELENGTHS, said))
        return text

    changed = {
        name: {key: settled(f"{name}.{key}", value) for key, value in tables[name].items()}
        for name in ("antenna", "scan")
        if isinstance(tables.get(name), dict)
    }
    return {**tables, **changed}, tuple(dict.fromkeys(notices))
