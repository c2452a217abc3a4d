"""One file that tells a driver's author how a range's instruments behave. It can be replayed."""

import dataclasses
import json
import logging
import platform
import re
import secrets
import tomllib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit

from nfrange import __version__
from nfrange.acquisition.control import Control
from nfrange.acquisition.station import Station, Wiring
from nfrange.config.range import Range
from nfrange.config.setup import is_range_file, load_range
from nfrange.conformance.limits import Limits, read_limits, whole_limits
from nfrange.conformance.suite import at_address
from nfrange.conformance.traffic import Event, Playback, PlaybackClock, Tap
from nfrange.errors import InputError
from nfrange.instruments import Clock, Port, Sweep
from nfrange.runs import commission
from nfrange.runs.job import setup_of
from nfrange.runs.wiring import claimed, real_wiring
from nfrange.storage.atomic import has_content, writing_text
from nfrange.storage.folder import read_json
from nfrange_drivers.positioners.common import boot_ids_from

LOG = logging.getLogger(__name__)
_FORMAT, _VERSION = "nfrange check report", 1
_SECRET_KEY = re.compile(r"(?i)pass|secret|token|key|user|login|auth")
# FluidNC lists these with its version.
_NETWORK = re.compile(r"\b(SSID=).*?(?=:Status=|:IP=|\]|$)|\b(IP=|MAC=)[\w.-]+", re.M)
_HOST = re.compile(r"(?i)tcp://\[?(.+?)\]?:\d+$|TCPIP\d*::\[?(.+?)\]?::|serial://([^?]+)")


def write_report(file: Path, out: Path, within: Mapping[str, tuple[str, str]]) -> dict[str, Any]:
    """Gives what `check` finds, with `conformance`. Only the axes in `within` move."""
    range_, sweep = commission.load_bench(file)
    censor = _Censor(
        load_range(file)[1] if is_range_file(file) else setup_of(file, processing=False).range_text
    )
    limits = _limits_by_instrument(range_, within)
    if has_content(out) and read_json(out).get("format") != _FORMAT:
        raise InputError(f"{out} holds something else, and is not overwritten. Use another name")
    seed = secrets.randbits(32)
    with writing_text(out) as written, claimed(range_):
        with boot_ids_from(seed):
            found, traffic = _check(range_, sweep)
        results = list(_conformance(range_, found, limits))
        report = {
            "format": _FORMAT,
            "format_version": _VERSION,
            "nfrange_version": __version__,
            "system": f"{platform.system()} {platform.release()}",
            "python": platform.python_version(),
            "range": censor.range_text,
            "sweep": dataclasses.asdict(sweep),
            "seed": seed,
            **censor.clean({"check": found, "conformance": results, "traffic": traffic}),
        }
        json.dump(report, written, indent=1)
    brief = [{key: one[key] for key in one if key != "traffic"} for one in results]
    return found | {"conformance": brief}


def replay(report_file: str | Path) -> dict[str, Any]:
    """Runs `check` with today's drivers on a report's traffic, and gives what it finds.

    Nothing is opened. An AssertionError says where a driver sends something else than was recorded.
    """
    report = read_json(Path(report_file))
    if (report.get("format"), report.get("format_version")) != (_FORMAT, _VERSION):
        raise InputError(f"{report_file} is not a report that this version can replay")
    range_, clock = load_range(Path(report_file), report["range"])[0], PlaybackClock()
    ports = {name: Playback(name, events, clock) for name, events in report["traffic"].items()}
    sweep = {k: tuple(v) if isinstance(v, list) else v for k, v in report["sweep"].items()}
    wiring = Wiring(clock, lambda name: ports[name].open(), Control())
    with boot_ids_from(report["seed"]), Station(range_, wiring) as station:
        found = commission.check_station(station, Sweep(**sweep))  # type: ignore[arg-type]
    if departures := [port.departure for port in ports.values() if port.departure]:
        raise AssertionError("\n".join(departures))
    return dict(json.loads(json.dumps(found)))


def _limits_by_instrument(
    range_: Range, within: Mapping[str, tuple[str, str]]
) -> dict[str, Limits]:
    owners = {key: name for name in range_.instruments() for key in whole_limits(range_, name)}
    if unknown := within.keys() - owners.keys():
        raise InputError(f"--within: this range has no {min(unknown)}. Use {', '.join(owners)}")
    return {
        name: read_limits(range_, name, {k: v for k, v in within.items() if owners[k] == name})
        for name in {owners[key] for key in within}
    }


def _check(range_: Range, sweep: Sweep) -> tuple[dict[str, Any], dict[str, list[Event]]]:
    control = Control()
    with control.catching_signals(), real_wiring(range_, control) as wiring:
        clock, start_s = wiring.clock, wiring.clock.now()
        taps = {
            name: Tap(partial(wiring.open_port, name), clock, start_s)
            for name in range_.instruments()
        }
        tapped = dataclasses.replace(wiring, open_port=lambda name: taps[name].open())
        with Station(range_, tapped) as station:
            found = commission.check_station(station, sweep)
    return found, {name: tap.events for name, tap in taps.items()}


def _conformance(
    range_: Range, found: Mapping[str, Any], limits: Mapping[str, Limits]
) -> Iterator[dict[str, Any]]:
    """A failure may be a person's stop, so nothing moves after one."""
    taps: list[Tap] = []

    def tap(open_port: Callable[[], Port], clock: Clock) -> Callable[[], Port]:
        taps.append(Tap(open_port, clock, clock.now()))
        return taps[-1].open

    # The checks drive the analyser itself, ahead of any extenders.
    if "receiver" in limits:
        low, high = (end / range_.receiver.multiplier for end in limits["receiver"]["frequency"])
        limits = {**limits, "receiver": {"frequency": (low, high)}}
    range_ = range_.model_copy(update={"receiver": range_.receiver.without_extenders()})
    may_move = not found["failures"]
    for name in range_.instruments():
        moves = name in limits and name != "receiver"
        for check in at_address(range_, name, limits.get(name), tap):
            result, detail = "passed", ""
            taps.clear()
            if name not in found["instruments"]:
                result, detail = "not run", "it did not connect"
            elif moves and not may_move:
                result, detail = "not run", "nothing moves after a failure"
            else:
                LOG.info("checking %s: %s", name, check)
                try:
                    check()
                except Exception as error:  # a driver's bug is what the report is for
                    result, detail = "failed", f"{type(error).__name__}: {error}"
                    may_move = False
            yield {
                "instrument": name,
                "name": str(check),
                "result": result,
                "detail": detail,
                "traffic": [event for one in taps for event in one.events],
            }


class _Censor:
    """Takes out where a range is and how it is reached: names, addresses, paths and passwords."""

    def __init__(self, range_text: str) -> None:
        tables = tomllib.loads(range_text)  # which drops the comments
        for key in ("name", "notify"):
            tables.pop(key, None)
        self._stand_ins = {str(Path.home()): "~"} if len(Path.home().parts) > 1 else {}
        self._in_messages: dict[str, str] = {}
        for number, table in enumerate([*tables["controllers"].values(), tables["receiver"]], 1):
            if found := _HOST.match(address := table["address"]):
                # A short name could be any word of the traffic.
                host = next(filter(None, found.groups()))
                (self._stand_ins if "." in host else self._in_messages)[host] = "127.0.0.1"
            if address != "terminal":
                table["address"] = self._stand_ins[address] = f"tcp://127.0.0.1:{number}"
            self._hide_options(table.get("options", {}))
        self.range_text = tomlkit.dumps(tables)

    def _hide_options(self, options: dict[str, Any]) -> None:
        for key, value in options.items():
            if isinstance(value, dict):
                self._hide_options(value)
            elif _SECRET_KEY.search(key) and isinstance(value, str) and value:
                options[key] = self._stand_ins[value] = "hidden"

    def clean(self, value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: self.clean(inner, name) for name, inner in value.items()}
        if isinstance(value, list | tuple):
            return [self.clean(inner, key) for inner in value]
        if not isinstance(value, str):
            return value
        stand_ins = self._stand_ins | (
            self._in_messages if key in ("error", "detail", "failures") else {}
        )
        longest_first = sorted(stand_ins, key=len, reverse=True)
        text = re.sub("|".join(map(re.escape, longest_first)), lambda m: stand_ins[m[0]], value)
        return _NETWORK.sub(lambda found: f"{found[1] or found[2]}hidden", text)
