"""From the options and files that ask for a trade's figures to what the chain needs."""

import tomllib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.analysis.trades import TradeRequest
from nfrange.analysis.trades.elements import MAX_ELEMENTS, ElementArray
from nfrange.config.processing import Processing
from nfrange.config.trades import Taper
from nfrange.data.frequencies import find_frequency
from nfrange.data.limits import check_limit
from nfrange.data.result import Case
from nfrange.errors import InputError
from nfrange.formats.elements import ElementRows, read_elements
from nfrange.formats.patterns.registry import read_for_scan
from nfrange.formats.scans.source import ScanSource, StoredScan
from nfrange.physics import ComplexArray, FloatArray, wavelength_m
from nfrange.probes import as_probe

# Two positions are the same if they are this near, in wavelengths.
_SAME = 0.01


def trade_request(options: Processing, source: ScanSource) -> TradeRequest:
    """A beam state that the scan's job gave a `theta_deg` and a `phi_deg` was steered there."""
    commanded: dict[str | None, Sequence[float]] = {}
    names: dict[str | None, str | None] = {state: state for state in source.states or (None,)}
    if isinstance(source, StoredScan) and (source.states or source.options.state):
        from nfrange.storage.scan_h5 import read_record

        names = names if source.states else {None: source.options.state}
        job = tomllib.loads(read_record(source.path).attributes.get("job", ""))
        states = {state.get("name"): state for state in job.get("beams", {}).get("states", ())}
        for own, name in names.items():
            angles = states.get(name, {}).get("theta_deg"), states.get(name, {}).get("phi_deg", 0)
            if all(type(angle) in (int, float) for angle in angles):
                commanded[own] = angles
    if options.commanded_deg:
        commanded.setdefault(None, options.commanded_deg)
    keys = "facing coverage_deg hand up sector_deg upper_span_deg beam_cone_deg input_power_dbm"
    given: dict[str, Any] = {key: getattr(options, key) for key in keys.split()}
    return TradeRequest(
        trades=options.trades,
        area_m2=options.area_m2,
        array=element_array(options, source.frequency_hz, names),
        commanded_deg=commanded,
        **{key: value for key, value in given.items() if value is not None},
    )


def element_array(
    options: Processing, frequency_hz: FloatArray, states: dict[str | None, str | None] | None
) -> ElementArray | None:
    """`states` maps those that are read to their names. Before a scan it is None."""
    if options.elements is None:
        return None
    from scipy.spatial import KDTree

    position_m = read_elements(options.elements).position_m
    check_limit(options.elements, len(position_m), MAX_ELEMENTS, "elements")
    same_m = _SAME * wavelength_m(float(frequency_hz.max()))
    if twins := KDTree(position_m).query_pairs(same_m):
        first, second = min(twins)
        raise InputError(
            f"{options.elements}: elements {first + 1} and {second + 1} are in the same place. "
            "List each once, and check the unit of their positions"
        )
    named = options.element_pattern or "huygens"
    element = as_probe(read_for_scan(named, frequency_hz) if isinstance(named, Path) else named)
    element.check_covers(frequency_hz.tolist())
    targets: dict[Case | None, ComplexArray] = {}
    has_phases, target = False, options.element_target
    if isinstance(target, Taper):
        targets[None] = _taper(target, position_m, same_m)
    elif target:
        rows = read_elements(target, with_weights=True)
        has_phases = rows.has_phases
        for case, chosen in _rows_by_case(target, rows, frequency_hz, states).items():
            miss_m, nearest = KDTree(rows.position_m[chosen]).query(position_m)
            assert rows.weight is not None
            targets[case] = rows.weight[chosen][nearest]
            if len(chosen) != len(position_m) or np.max(miss_m) > same_m or not targets[case].any():
                raise InputError(
                    f"{target} does not have the elements of {options.elements}. Give it a row "
                    "for each, at the same position, and an amplitude above zero for some"
                )
    return ElementArray(position_m, element, not isinstance(named, Path), targets, has_phases)


def _rows_by_case(
    path: Path,
    rows: ElementRows,
    frequency_hz: FloatArray,
    states: dict[str | None, str | None] | None,
) -> dict[Case | None, Any]:
    """A table without frequencies or beam states holds for them all."""
    every = np.arange(len(rows.position_m))
    if rows.frequency_hz is None and rows.states is None:
        return {None: every}
    found: dict[Case | None, Any] = {}
    for own, name in (states or {None: rows.states[0] if rows.states else None}).items():
        chosen = every if rows.states is None else every[np.array(rows.states) == name]
        if not chosen.size:
            raise InputError(
                f"{path} has the beam states {', '.join(dict.fromkeys(rows.states or ()))}, and "
                f"this scan {f'has {name}' if name else 'has none'}. Give a table that matches"
            )
        for one_hz in frequency_hz.tolist():
            found[Case(one_hz, own)] = chosen
            if rows.frequency_hz is not None:
                listed_hz = np.unique(rows.frequency_hz[chosen])
                nearest_hz = listed_hz[find_frequency(listed_hz, one_hz, path)]
                found[Case(one_hz, own)] = chosen[rows.frequency_hz[chosen] == nearest_hz]
    return found


def _taper(taper: Taper, position_m: FloatArray, same_m: float) -> ComplexArray:
    """The product of one taper along each axis, over the lines on which the elements lie."""

    from scipy.signal import windows

    weight = np.ones(len(position_m), complex)
    for name, along_m in zip("xyz", position_m.T, strict=True) if taper.sidelobe_db else ():
        gaps_m = np.diff(np.sort(along_m))
        if (count := 1 + int(np.sum(gaps_m > same_m))) == 1:
            continue
        place = (along_m - along_m.min()) / np.ptp(along_m) * (count - 1)
        if np.abs(place - np.rint(place)).max() > 0.1:
            raise InputError(
                f"element_target: the elements are not evenly spaced along {name}, as a "
                f"{taper.name} taper needs. Give a table with x_m,y_m,amplitude_db"
            )
        depth_db = -taper.sidelobe_db
        with warnings.catch_warnings(action="ignore"):  # of its use in spectral analysis
            line = (
                windows.chebwin(count, depth_db)
                if taper.name == "chebyshev"
                else windows.taylor(count, _level_lobes(depth_db), depth_db)  # type: ignore[call-overload]
            )
        weight *= line[np.rint(place).astype(int)]
    return weight


def _level_lobes(depth_db: float) -> int:
    """Taylor's n̄ ≥ 2A² + ½, where cosh πA is the ratio of the beam to a sidelobe."""
    return int(np.ceil(2 * (np.arccosh(10 ** (depth_db / 20)) / np.pi) ** 2 + 0.5))
