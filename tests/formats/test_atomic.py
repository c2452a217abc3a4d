import contextlib
import errno
import os
import sys
import threading
from pathlib import Path

import pytest

from nfrange.errors import InputError
from nfrange.runs.status import Live
from nfrange.storage import atomic
from nfrange.storage.atomic import writing_text
from nfrange.storage.folder import Folder, read_json


@contextlib.contextmanager
def held_open(path, for_s=None):
    """Windows lets nobody replace or delete an open file. Other systems are made to refuse too."""

    def refusing(call):
        def refuse(*paths, **how):
            if not file.closed and path in map(Path, paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return call(*paths, **how)

        return refuse

    with path.open("rb") as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(atomic, "PATIENCE_S", 60 if for_s else 0.05)
        for name in () if sys.platform == "win32" else ("replace", "unlink"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        if for_s:
            threading.Timer(for_s, file.close).start()
        yield


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path, failure, raised):
    def write_half():
        with writing_text(tmp_path / "out.csv") as file:
            file.write("half")
            raise failure

    (tmp_path / "out.csv").write_text("earlier", encoding="utf-8")
    with pytest.raises(raised):
        write_half()
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["earlier"]


def test_a_missing_folder_is_made_and_a_folder_is_not_replaced(tmp_path):
    with writing_text(tmp_path / "new" / "out.csv") as file:
        file.write("θ")
    assert (tmp_path / "new" / "out.csv").read_bytes() == "θ".encode()
    with pytest.raises(InputError, match="folder"), writing_text(tmp_path / "new"):
        pass


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path):
    (path := tmp_path / "out.csv").write_text("earlier", encoding="utf-8")
    with held_open(path, for_s=0.1), writing_text(path) as file:
        file.write("new")
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["new"]


def test_a_result_is_kept_beside_a_file_that_stays_held(tmp_path):
    (path := tmp_path / "out.csv").write_text("earlier", encoding="utf-8")
    for name in ("out-new.csv", "out-new1.csv"):
        with held_open(path), pytest.raises(InputError, match=name), writing_text(path) as file:
            file.write(name)
    found = {file.name: file.read_text(encoding="utf-8") for file in tmp_path.iterdir()}
    assert found == {"out.csv": "earlier"} | {n: n for n in ("out-new.csv", "out-new1.csv")}


def test_a_runs_results_are_moved_in_past_a_virus_scanner(tmp_path):
    folder = Folder(tmp_path)
    folder.pattern.write_text("old", encoding="utf-8")
    with folder.locked(), contextlib.ExitStack() as scanner, folder.replacing_results() as new:
        new.pattern.write_text("new", encoding="utf-8")
        scanner.enter_context(held_open(folder.pattern, for_s=0.1))
    assert folder.pattern.read_text(encoding="utf-8") == "new"


def test_commands_arrive_once_through_a_control_file_that_is_held(tmp_path):
    folder = Folder(tmp_path)
    folder.leave_command("continue")
    with held_open(folder.control):
        assert [folder.take_command(), folder.take_command()] == ["continue", None]
        folder.leave_command("abort")
        assert [folder.take_command(), folder.take_command()] == ["abort", None]
    assert [file.name for file in tmp_path.iterdir()] == ["control"]


def test_the_last_message_reaches_a_status_file_that_is_held(tmp_path):
    live = Live(folder := Folder(tmp_path))
    live.update(phase="scanning")
    with held_open(folder.live):
        live.update(phase="stopped", message="why")
    assert read_json(folder.live)["message"] == "why"
    assert list(tmp_path.iterdir()) == [folder.live]
