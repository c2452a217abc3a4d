"""Runs and queues: started as processes that outlive the console, and followed by their folders."""

import contextlib
import os
import re
import subprocess
import sys
import threading
import time
import tomllib
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from nfrange.config.range import Range
from nfrange.config.setup import load_setup
from nfrange.console.home import LAUNCH_LOG, Home
from nfrange.console.jobs import confined
from nfrange.errors import InputError
from nfrange.runs.status import read_status
from nfrange.storage.folder import Folder, read_json
from nfrange.storage.scan_h5 import read_record

_SEARCH_INTERVAL_S = 2.0
_SECOND_LOOK_S = 0.15


class Runs:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._folders = home.contents().runs
        self._searched_at = time.monotonic()
        self._started: dict[Path, subprocess.Popen[bytes]] = {}
        self._at_rest: dict[Path, tuple[object, dict[str, Any]]] = {}
        self._about: dict[Path, dict[str, Any]] = {}
        self._looking = threading.Lock()
        self._launching = threading.Lock()
        self.stops = 0
        """How often Stop was pressed, so that a start which was still being checked is dropped."""

    def describe(self) -> list[dict[str, Any]]:
        """The newest first."""
        with self._looking:
            if time.monotonic() - self._searched_at > _SEARCH_INTERVAL_S:
                self._folders, self._searched_at = self._home.contents().runs, time.monotonic()
            paths = {*self._folders, *filter(Path.exists, list(self._started))}
            return sorted(map(self._describe, paths), key=lambda run: -run["changed_s"])

    def stop_all(self) -> list[str]:
        """Returns what could not be reached. The folders already known go before any search."""
        with self._launching:
            self.stops += 1
            started = {path: one for path, one in self._started.items() if one.poll() is None}
        known, failures = {*self._folders, *started}, []

        def abort(path: Path) -> None:
            try:
                if Folder(path).is_locked(wait_s=0):
                    Folder(path).leave_command("abort")
                elif path in started:
                    # It drives nothing, and would clear a command on taking its folder.
                    started[path].terminate()
            except (OSError, InputError) as error:
                failures.append(f"{self._home.name(path)} was NOT stopped: {error}")

        for path in sorted(known, key=lambda path: path in self._at_rest):
            abort(path)
        for path in set(self._home.contents().runs) - known:
            abort(path)
        # Once more, for a process that was taking its folder at that very moment.
        time.sleep(_SECOND_LOOK_S if started else 0)
        for path in started:
            abort(path)
        return list(dict.fromkeys(failures))

    def new_folder(self, jobs: Sequence[Path], dry_run: bool) -> Path:
        label = jobs[0].parent.name if jobs[0].stem == "job" else jobs[0].stem
        label = "queue" if len(jobs) > 1 else re.sub(r"[^\w-]+", "-", label)[:40]
        stem = f"runs/{datetime.now():%Y%m%d-%H%M%S}-{label}{'-dry' * dry_run}"
        number, path = 1, self._home.path(stem)
        while path.exists():
            number += 1
            path = self._home.path(f"{stem}-{number}")
        return path

    def launch(self, folder: Path, arguments: Sequence[object], stops: int) -> None:
        """`stops` is the count from when the operator asked."""
        detached: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
            detached = {"creationflags": flags}
        command = [sys.executable, "-P", "-m", "nfrange", *map(str, arguments)]
        in_use = Folder(folder).is_locked()
        with self._launching:
            if stops != self.stops:
                raise InputError("Stop was pressed, so nothing was started")
            if in_use or self._is_alive(folder):
                raise InputError(f"{self._home.name(folder)} is running already")
            folder.mkdir(parents=True, exist_ok=True)
            with self._home.path(str(folder / LAUNCH_LOG)).open("wb") as log:
                self._started[folder] = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=os.environ | {"PYTHONIOENCODING": "utf-8"},
                    **detached,
                )

    def _is_alive(self, path: Path) -> bool:
        return path in self._started and self._started[path].poll() is None

    def _describe(self, path: Path) -> dict[str, Any]:
        folder, alive = Folder(path), self._is_alive(path)
        marks = (
            folder.live,
            folder.log,
            folder.summary,
            folder.pattern,
            folder.queue,
            path / LAUNCH_LOG,
        )
        stamps = [_changed_s(mark) for mark in marks]
        # A queue's progress is in other folders than its own.
        busy = alive or folder.is_locked(wait_s=0) or folder.queue.exists()
        before = self._at_rest.pop(path, None)
        if before and not busy and before[0] == stamps:
            self._at_rest[path] = before
            return before[1]
        found: dict[str, Any] = {"state": "interrupted", "points": 0, "points_done": 0}
        try:
            found = dict(read_status(path))
            found |= self._facts(folder)
        except (ValueError, OSError) as error:
            found["message"] = str(error) if folder.scan.exists() else "It never began to scan"
        if alive and found["state"] == "interrupted":
            found |= {"state": "running", "phase": "starting", "message": None}
        elif found["state"] == "interrupted" and stamps[-1] >= max(stamps):
            found["message"] = _errors(self._home, path / LAUNCH_LOG) or found.get("message")
        found |= {
            "run": self._home.name(path),
            "changed_s": max(stamps),
            "pose": read_json(folder.live).get("pose", {}),
            "is_cut": folder.holds_series,
            "resumable": folder.scan.exists() or folder.queue.exists(),
        }
        if not busy and found["state"] != "running":
            self._at_rest[path] = stamps, found
        return found

    def _facts(self, folder: Folder) -> dict[str, Any]:
        if folder.queue.exists():
            return {"dry_run": bool(read_json(folder.queue).get("dry_run")), "name": "Queue"}
        if not folder.scan.exists():
            self._about.pop(folder.path, None)
        elif folder.path not in self._about:
            about = read_record(self._home.path(str(folder.scan))).attributes
            self._about[folder.path] = {
                **{key: about.get(key) for key in ("name", "geometry", "started")},
                **{key: bool(about.get(key)) for key in ("dry_run", "simulated")},
                "range": tomllib.loads(about.get("range", "")).get("name", "range"),
            }
        return self._about.get(folder.path, {})


def jobs_left(home: Home, path: Path) -> tuple[list[Path], bool]:
    """The jobs that resuming this folder would take up, and whether it would move a range."""
    folder = Folder(path)
    if queue := read_json(folder.queue):
        jobs = [Folder(path / name).job for name in queue.get("runs", [])]
        return jobs, not queue.get("dry_run")
    record = read_record(home.path(str(folder.scan)))
    return [folder.job], not (record.is_complete or record.attributes.get("dry_run"))


def ranges_moved(home: Home, jobs: Sequence[Path], real: bool) -> list[Range]:
    """Refuses the jobs that the console must not start."""
    ranges = [load_setup(confined(home, job)).range for job in jobs]
    for range_ in ranges if real else ():
        if any(controller.driver_class.attended for controller in range_.controllers.values()):
            raise InputError(
                f"{range_.name} has an axis that is turned by hand, and asks for it in a terminal. "
                "Start or resume this scan there, into the console's folder, and watch it here"
            )
    return ranges if real else []


def _changed_s(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0.0


def _errors(home: Home, log: Path) -> str:
    with contextlib.suppress(OSError, InputError):
        text = home.path(str(log)).read_text(encoding="utf-8", errors="replace")
        return "\n".join(re.findall(r"(?m)^error: (.*)", text))
    return ""
