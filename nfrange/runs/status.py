"""How far a run or a queue has got: written by its process, read by any other."""

import contextlib
import inspect
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from nfrange.data.json_object import JsonObject
from nfrange.errors import InputError
from nfrange.runs.stored import read_summary
from nfrange.storage.atomic import patiently
from nfrange.storage.folder import Folder, read_json
from nfrange.storage.scan_h5 import read_record

Progress = Callable[[int, int, float], None]
"""Takes the points done, the points in all, and the range time that is left."""

_WRITE_INTERVAL_S = 0.4
_PATIENCE_S = 0.5  # short, since a stop is not seen meanwhile


def no_progress(done: int, points: int, remaining_s: float) -> None:
    return


def checked_progress(progress: Progress | None) -> Progress:
    """Refuses before anything moves what would otherwise fail at the first point."""
    if progress is None:
        return no_progress
    try:
        inspect.signature(progress).bind(0, 1, 0.0)
    except TypeError:
        raise InputError(
            "progress must be a function of three arguments: the points done, the points in all, "
            "and the seconds that are left"
        ) from None
    except ValueError:  # a built-in that does not show its arguments
        pass
    return progress


class Live:
    """status.json. It is only a view of the run, so a failure to write it stops nothing."""

    def __init__(self, folder: Folder) -> None:
        self._path = folder.live
        self._facts = read_json(folder.live) | {"message": None}
        self._written_at = -math.inf

    def update(self, **facts: Any) -> None:
        urgent = facts.get("phase", self._facts.get("phase")) != self._facts.get("phase")
        self._facts |= facts
        if urgent or time.monotonic() - self._written_at >= _WRITE_INTERVAL_S:
            self._written_at = time.monotonic()
            with contextlib.suppress(OSError):
                self._write(json.dumps(self._facts), urgent)

    def _write(self, text: str, urgent: bool) -> None:
        """A change of phase may be the last, so it is not left to the next update."""
        temporary = self._path.with_suffix(".tmp")
        temporary.write_text(text, encoding="utf-8")
        try:
            patiently(lambda: temporary.replace(self._path), _PATIENCE_S if urgent else 0)
        except PermissionError:
            if urgent:  # a file that is held open can often still be written
                self._path.write_text(text, encoding="utf-8")
        finally:
            temporary.unlink(missing_ok=True)


class Status(JsonObject):
    """How far a run or a queue has got. `nfrange status --json` prints it.

    Attributes:
        state: "running", "interrupted" or "complete"; within a queue, also "waiting".
        points_suspect: How many of `points_done` are to be measured again.
        phase: What a running run is doing, such as "scanning", "paused" or "processing".
        remaining_s: The range time that is left, while it scans.
        message: Why it stopped or paused, or what is amiss with a complete run's files.
        runs: A queue's, each with its `name`.
    """

    state: Literal["running", "interrupted", "complete", "waiting"]
    points: int
    points_done: int
    points_suspect: int = 0
    phase: str | None = None
    remaining_s: float | None = None
    message: str | None = None
    name: str = ""
    runs: "Sequence[Status]" = ()


def check_holds_run(folder: Folder) -> Folder:
    with contextlib.suppress(InputError):  # its status says why
        folder.settle()
    if not any(path.exists() for path in (folder.scan, folder.job, folder.log, folder.queue)):
        raise InputError(f"{folder.path} holds no run. Give the folder that was named with --out")
    return folder


def read_status(path: Path) -> Status:
    folder = check_holds_run(Folder(path))
    if folder.queue.exists():
        return _queue_status(folder)
    running, live = folder.is_locked(), read_json(folder.live)
    if folder.holds_series:
        series = read_json(folder.series)
        return _series_status(series | live if running else series, running, live.get("message"))
    try:
        summary = None if running else read_summary(folder)
    except InputError as error:  # its new results cannot be moved in
        summary, live = None, {"message": str(error)}
    record = read_record(folder.scan) if folder.scan.exists() else None
    complete = summary and record and record.is_complete
    return Status(
        state="running" if running else "complete" if complete else "interrupted",
        points=record.points if record else live.get("points", 0),
        points_done=record.points_done if record else 0,
        points_suspect=record.points_suspect if record else 0,
        phase=live.get("phase") if running else None,
        remaining_s=live.get("remaining_s") if running else None,
        message=next(iter(summary.replaced_pattern), None)
        if summary and complete
        else live.get("message"),
    )


def _series_status(facts: Mapping[str, Any], running: bool, message: str | None) -> Status:
    """Gives that of a cut or of flip tests."""
    return Status(
        state="running" if running else "complete" if facts.get("complete") else "interrupted",
        points=facts.get("points", 0),
        points_done=facts.get("points_done", 0),
        phase=facts.get("phase"),
        remaining_s=facts.get("remaining_s"),
        message=message,
    )


def _queue_status(folder: Folder) -> Status:
    running = folder.is_locked()
    runs = []
    for name in read_json(folder.queue).get("runs", []):
        status = read_status(folder.path / name).replaced(name=name)
        between_steps = running and status.state == "interrupted" and not status.message
        waits = between_steps or not Folder(folder.path / name).log.exists()
        runs.append(status.replaced(state="waiting") if waits else status)
    complete = all(run.state == "complete" for run in runs)
    return Status(
        state="running" if running else "complete" if complete else "interrupted",
        points=sum(run.points for run in runs),
        points_done=sum(run.points_done for run in runs),
        runs=runs,
    )
