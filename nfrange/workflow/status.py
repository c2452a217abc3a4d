"""How far a run or a queue has got: written by its process, read by any other."""

import contextlib
import json
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nfrange.errors import InputError
from nfrange.storage.folder import Folder, read_json
from nfrange.storage.scan_h5 import read_record

Progress = Callable[[int, int, float], None]
"""Takes the points done, the points in all, and the range time that is left."""

_WRITE_INTERVAL_S = 0.4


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
            temporary = self._path.with_suffix(".tmp")
            with contextlib.suppress(OSError):
                temporary.write_text(json.dumps(self._facts), encoding="utf-8")
                temporary.replace(self._path)


def read_status(path: Path) -> dict[str, Any]:
    folder = Folder(path)
    if folder.queue.exists():
        return _queue_status(folder)
    if not (folder.scan.exists() or folder.job.exists() or folder.log.exists()):
        raise InputError(f"{path} holds no run. Give the folder that was named with --out")
    running, live = folder.is_locked(), read_json(folder.live)
    record = read_record(folder.scan) if folder.scan.exists() else None
    complete = record is not None and record.is_complete and folder.summary.exists()
    return {
        "state": "running" if running else "complete" if complete else "interrupted",
        "points": record.points if record else live.get("points", 0),
        "points_done": record.points_done if record else 0,
        "points_suspect": record.points_suspect if record else 0,
        "phase": live.get("phase") if running else None,
        "remaining_s": live.get("remaining_s") if running else None,
        "message": None if complete else live.get("message"),
    }


def _queue_status(folder: Folder) -> dict[str, Any]:
    running = folder.is_locked()
    runs = []
    for name in read_json(folder.queue).get("runs", []):
        status = read_status(folder.path / name)
        between_steps = running and status["state"] == "interrupted" and not status["message"]
        if between_steps or not Folder(folder.path / name).log.exists():
            status["state"] = "waiting"
        runs.append({"name": name, **status})
    complete = all(run["state"] == "complete" for run in runs)
    return {
        "state": "running" if running else "complete" if complete else "interrupted",
        **{key: sum(run[key] for run in runs) for key in ("points", "points_done")},
        "runs": runs,
    }
