"""The user's Python function that puts a phased array into a beam state."""

import ast
import queue
import runpy
import threading
from collections.abc import Callable, Mapping
from typing import Any

from nfrange.config.job import Beams
from nfrange.errors import InputError, InstrumentError


def check_hook(beams: Beams) -> None:
    """Without running it: even its imports may reach for hardware."""
    assert beams.hook is not None
    try:
        tree = ast.parse(beams.hook.read_bytes())
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{beams.hook}: is not valid Python: {error}. Correct it") from None
    if not any(isinstance(n, ast.FunctionDef) and n.name == beams.function for n in tree.body):
        raise InputError(f"{beams.hook}: has no `def {beams.function}(state):`. Add it")


class BeamHook:
    """Runs in a thread of its own, so that a hook which hangs meets a deadline."""

    def __init__(self, beams: Beams) -> None:
        self._beams = beams
        self._calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        self._names: dict[str, Any] = {}
        threading.Thread(target=self._serve, daemon=True).start()
        self._call("loading", lambda: self._names.update(runpy.run_path(str(beams.hook))))

    def __call__(self, state: Mapping[str, Any]) -> None:
        function = self._names[self._beams.function]
        self._call(f'setting "{state["name"]}"', lambda: function(dict(state)))

    def _call(self, doing: str, call: Callable[[], object]) -> None:
        self._calls.put(call)
        try:
            error = self._outcomes.get(timeout=self._beams.timeout_s)
        except queue.Empty:
            raise InstrumentError(
                f"{self._beams.hook}: {doing} took over {self._beams.timeout_s:g} s. "
                "Check the array, or raise beams.timeout"
            ) from None
        if error is not None:
            raise InstrumentError(
                f"{self._beams.hook}: {doing} raised {error!r}. Check the array and the hook"
            )

    def _serve(self) -> None:
        while True:
            call = self._calls.get()
            try:
                call()
                self._outcomes.put(None)
            except BaseException as error:  # sys.exit() in a hook is a failure too
                self._outcomes.put(error)
