"""A run's folder: its files, its lock, and how far it has got."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from nfrange.errors import InputError
from nfrange.storage.atomic import writing_text

Command = Literal["pause", "continue", "abort"]

# `status` takes the lock for a moment to see whether it is free.
_LOCK_WAIT_S = 0.5


@dataclass(frozen=True)
class Folder:
    """Of a run, or of a queue of runs."""

    path: Path

    @property
    def scan(self) -> Path:
        return self.path / "scan.h5"

    @property
    def pattern(self) -> Path:
        return self.path / "pattern.h5"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def summary(self) -> Path:
        """Written last, so it marks a complete run."""
        return self.path / "summary.json"

    @property
    def job(self) -> Path:
        return self.path / "inputs" / "job.toml"

    @property
    def queue(self) -> Path:
        return self.path / "queue.json"

    @property
    def live(self) -> Path:
        return self.path / "status.json"

    @property
    def controllers(self) -> Path:
        return self.path / "controllers.json"

    @property
    def log(self) -> Path:
        return self.path / "run.log"

    def check_is_free(self, may_have_inputs: bool = False) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give a folder to --out")
        stored = [self.scan, self.pattern, self.report, self.summary, self.queue]
        # Beside a log, they are the inputs of a run that never began to scan.
        if not (may_have_inputs or self.log.exists()):
            stored.append(self.job)
        if found := [path.name for path in stored if path.exists()]:
            raise InputError(
                f"{self.path} already holds a run ({found[0]}), which is never overwritten. "
                f"Choose another folder, or go on with that one: nfrange resume {self.path}"
            )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Held while a process works here. The system frees it when that process dies."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / "run.lock")
        try:
            lock.acquire(timeout=_LOCK_WAIT_S)
        except Timeout:
            raise InputError(
                f"another process is working in {self.path}. See `nfrange status {self.path}`"
            ) from None
        try:
            self.take_command()
            yield
        finally:
            lock.release()

    def send(self, command: Command) -> None:
        """Pause, continue or abort what is running here."""
        if not self.is_locked():
            raise InputError(f"nothing is running in {self.path}. See `nfrange status {self.path}`")
        self.leave_command(command)

    def leave_command(self, command: Command) -> None:
        with writing_text(self.path / "control") as file:
            file.write(command)

    def take_command(self) -> str | None:
        """Returns the command that was left here, once."""
        try:
            command = (self.path / "control").read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None
        with contextlib.suppress(OSError):
            (self.path / "control").unlink()
        return command

    def is_locked(self, wait_s: float = 0.1) -> bool:
        """Without a wait, another process that is only looking may be taken for a run."""
        if not self.path.is_dir():
            return False
        try:
            with FileLock(self.path / "run.lock", timeout=wait_s):
                return False
        except Timeout:
            return True
        except OSError:  # a folder that cannot be written has no live run
            return False


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or was cut short."""
    try:
        found = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with writing_text(path) as file:
        json.dump(content, file, indent=2, allow_nan=False)
        file.write("\n")
