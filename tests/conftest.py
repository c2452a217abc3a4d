import json
import os
import signal
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def require():
    """Skip a test that lacks something on a user's machine; fail it in CI."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def shared(require):
    require(SHARED.is_dir(), "needs the reference data in ../shared, which is not distributed")
    return SHARED


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. Gives its JSON, with its `status`."""
    from nfrange.cli.main import app
    from nfrange.errors import InputError

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        try:
            status = app([*map(str, arguments), "--json"], standalone_mode=False) or 0
        except InputError as error:
            return {"status": 2, "errors": list(error.problems)}
        printed = capsys.readouterr()
        return json.loads(printed.out) | {"status": status, "said": printed.err}

    return run


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell starts its background jobs with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def own_instrument_locks(tmp_path_factory):
    """Workers use the same example addresses at once, so each keeps its locks to itself."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PROGRAMDATA", str(tmp_path_factory.mktemp("locks")))
        yield
