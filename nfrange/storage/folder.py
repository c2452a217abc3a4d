"""A run's folder: its files, its lock, and how far it has got."""

import contextlib
import json
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import TABLE_NAMES
from nfrange.errors import InputError, quoted
from nfrange.storage.atomic import patiently, writing_text

Command = Literal["pause", "continue", "abort"]

# New results are made in the first. Its renaming to the second is the moment that they count.
_UNFINISHED, _FINISHED = ".unfinished", ".finished"
# `status` takes the lock for a moment to see whether it is free.
_LOCK_WAIT_S = 0.5
# Windows denies a reader while the file is being replaced.
_READ_PATIENCE_S = 0.2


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
    def series(self) -> Path:
        """What a cut or an alignment was asked for, and how far it has got."""
        return self.path / "series.json"

    @property
    def holds_series(self) -> bool:
        return self.series.exists() and not self.scan.exists()

    @property
    def readings(self) -> Path:
        return self.path / "readings.csv"

    @property
    def live(self) -> Path:
        return self.path / "status.json"

    @property
    def controllers(self) -> Path:
        return self.path / "controllers.json"

    @property
    def control(self) -> Path:
        return self.path / "control"

    @property
    def log(self) -> Path:
        return self.path / "run.log"

    @classmethod
    def around(cls, file: Path) -> "Folder | None":
        """Gives the run that this is the scan.h5 or the pattern.h5 of, if there is one."""
        folder = cls(file.parent)
        is_run = folder.scan.exists() and folder.job.exists()
        return folder if is_run and file in (folder.scan, folder.pattern) else None

    def check_is_free(self, may_have_inputs: bool = False) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give a folder to --out")
        stored = [self.scan, self.pattern, self.report, self.summary, self.queue, self.readings]
        # Beside a log, they are the inputs of a run that never began to scan.
        if not (may_have_inputs or self.log.exists()):
            stored.append(self.job)
        if found := [path.name for path in stored if path.exists()]:
            raise InputError(
                f"{self.path} already holds a run ({found[0]}), which is never overwritten. "
                f"Choose another folder, or go on with that one: nfrange resume {quoted(self.path)}"
            )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Held while a process works here. The system frees it when that process dies."""
        lock = FileLock(self.path / "run.lock")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=_LOCK_WAIT_S)
        except Timeout:
            raise InputError(
                f"another process is working in {self.path}. "
                f"See `nfrange status {quoted(self.path)}`"
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {error.strerror}. Work in a folder that can be, "
                "or on a copy"
            ) from None
        try:
            self.take_command()
            _remove(self.path / _UNFINISHED)
            self._move_in()
            yield
        finally:
            lock.release()

    @contextlib.contextmanager
    def replacing_results(self) -> Iterator["Folder"]:
        """Yields an empty folder, whose files replace this one's together. Hold the lock.

        A kill inside the block leaves the old results. After the block, `settle` finishes the move.
        """
        new = Folder(self.path / _UNFINISHED)
        new.path.mkdir()
        try:
            yield new
            patiently(lambda: new.path.rename(self.path / _FINISHED))
        finally:
            _remove(new.path)
        self._move_in()

    def settle(self) -> None:
        """Finishes a replacement of results that was cut short. Call it before reading any."""
        if (self.path / _FINISHED).exists() and not self.is_locked():
            with self.locked():
                pass

    def _move_in(self) -> None:
        """All the old results go before any new one comes, so those present always agree."""
        new = Folder(self.path / _FINISHED)
        if not new.path.exists():
            return
        tables = [self.pattern.with_suffix(f".{name}.csv") for name in TABLE_NAMES]
        old = [own for own in (self.summary, self.report) if (new.path / own.name).exists()]
        old += [self.pattern, *tables] if new.pattern.exists() else []
        try:
            for path in old:
                patiently(partial(path.unlink, missing_ok=True))
            for path in (self.scan, self.job, self.pattern, *tables, self.report, self.summary):
                if (staged := new.path / path.relative_to(self.path)).exists():
                    path.parent.mkdir(exist_ok=True)
                    patiently(partial(staged.replace, path))
        except OSError as error:
            raise InputError(
                f"{error.filename2 or error.filename} could not be replaced: {error.strerror}. "
                f"Close any program that has it open, then: nfrange resume {quoted(self.path)}"
            ) from None
        patiently(lambda: shutil.rmtree(new.path))

    def send(self, command: Command) -> None:
        """Pause, continue or abort what is running here."""
        if not self.is_locked():
            raise InputError(
                f"nothing is running in {self.path}. See `nfrange status {quoted(self.path)}`"
            )
        self.leave_command(command)

    def leave_command(self, command: Command) -> None:
        try:
            with writing_text(self.control, is_result=False) as file:
                file.write(command)
        except InputError as error:
            try:  # a file that is held open can often still be written
                self.control.write_text(command, encoding="utf-8")
            except OSError:
                raise error from None

    def take_command(self) -> str | None:
        """Returns the command that was left here, once."""
        try:
            command = self.control.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None
        for remove in (self.control.unlink, partial(self.control.write_bytes, b"")):
            with contextlib.suppress(OSError):
                if command:
                    remove()
                return command or None
        # It will be read again, and a second "continue" would undo the next pause.
        return None if command == "continue" else command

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


def _remove(folder: Path) -> None:
    with contextlib.suppress(OSError):
        patiently(lambda: shutil.rmtree(folder))


def replaced_notice(run: Folder) -> Notice:
    return Notice(
        Code.PATTERN_REPLACED,
        f"{run.pattern} is no longer the pattern that the run's summary, budget, verdict and "
        f"report were made from. To make them agree, run `nfrange reprocess {quoted(run.path)}` "
        "with the options that you want.",
    )


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or was cut short."""
    try:
        found = json.loads(patiently(lambda: path.read_text(encoding="utf-8"), _READ_PATIENCE_S))
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with writing_text(path, is_result=False) as file:
        json.dump(content, file, indent=2, allow_nan=False)
        file.write("\n")
