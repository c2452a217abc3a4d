"""All that the page may ask for. Each call takes JSON values and returns them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, StrictBool, validate_call

from nfrange.console import jobs
from nfrange.console.bench import Action, Bench, describe_range, homing, jogging
from nfrange.console.far_field import far_field, overview
from nfrange.console.home import Home
from nfrange.console.near_field import near_field
from nfrange.console.runs import Runs, jobs_left, ranges_moved
from nfrange.console.worker import Worker
from nfrange.errors import InputError
from nfrange.runs.commission import load_bench
from nfrange.runs.wiring import claimed
from nfrange.storage.folder import Folder

CALLS: dict[str, Callable[..., Any]] = {}


def _call(method: Callable[..., Any]) -> Callable[..., Any]:
    CALLS[method.__name__] = validate_call(method)
    return method


class Console:
    def __init__(self, home: Home) -> None:
        self.home = home
        self._runs = Runs(home)
        self._bench = Bench()
        self._worker = Worker()

    def stop(self) -> dict[str, Any]:
        self._bench.stop()
        return {"problems": self._runs.stop_all()}

    def close(self) -> None:
        """A jog ends with the console. A scan does not."""
        self._bench.stop()
        self._bench.wait()
        self._worker.close()

    @_call
    def state(self) -> Any:
        runs = self._runs.describe()
        if any(run["state"] == "running" and run.get("dry_run") is False for run in runs):
            self._bench.forget_pose()
        return {
            "folder": str(self.home.root),
            "runs": runs,
            "bench": {key: self._bench.view(False)[key] for key in ("doing", "live")},
        }

    @_call
    def job_list(self) -> Any:
        return {"jobs": jobs.list_jobs(self.home)}

    @_call
    def open_job(self, job: str) -> Any:
        return {"text": jobs.read_job(self.home, job)}

    @_call
    def add_example(self, example: Literal["planar", "cylindrical", "spherical"]) -> Any:
        return {"job": jobs.add_example(self.home, example)}

    @_call
    def review(self, job: str, text: str, changes: dict[str, str]) -> Any:
        return self._worker.call(jobs.review, self.home, job, text, changes)

    @_call
    def save(self, job: str, original: str, text: str, name: str) -> Any:
        return {"job": jobs.save(self.home, job, original, text, name)}

    @_call
    def start(
        self,
        queue: Annotated[list[str], Field(min_length=1)],
        dry_run: StrictBool,
        confirmed: list[str] | None = None,
    ) -> Any:
        paths = [self.home.job(job) for job in queue]
        folder = self._runs.new_folder(paths, dry_run)
        arguments = ["queue" if len(paths) > 1 else "run", *paths, "--out", folder]
        arguments += ["--dry-run"] * dry_run
        return self._launch(folder, arguments, paths, not dry_run, confirmed)

    @_call
    def resume(
        self,
        run: str,
        recovery: Literal["home", "trust-position"] | None = None,
        confirmed: list[str] | None = None,
    ) -> Any:
        folder = self.home.run(run)
        arguments = ["resume", folder, *([f"--{recovery}"] if recovery else [])]
        return self._launch(folder, arguments, *jobs_left(self.home, folder), confirmed)

    @_call
    def command(self, run: str, command: Literal["pause", "continue"]) -> Any:
        if not Folder(folder := self.home.run(run)).is_locked(wait_s=0):
            raise InputError(f"{run} is not scanning")
        Folder(folder).leave_command(command)
        return {}

    @_call
    def open_range(self, job: str) -> Any:
        range_, sweep = load_bench(jobs.confined(self.home, self.home.job(job)))
        return describe_range(range_) | {"frequency_hz": sweep.frequency_hz}

    @_call
    def bench(self) -> Any:
        return self._bench.view(watching=True)

    @_call
    def use_range(
        self,
        job: str,
        action: Literal["read", "live", "home", "by", "to"],
        axis: str = "",
        amount: str = "",
    ) -> Any:
        stops = self._bench.stops
        range_, sweep = load_bench(jobs.confined(self.home, self.home.job(job)))
        act: Action | None = None if action == "live" else lambda rig: None
        doing = "reading"
        if action == "home":
            act, doing = homing(range_, axis), f"homing {axis}"
        elif action in ("by", "to"):
            act, doing = jogging(range_, axis, amount, action == "by"), f"moving {axis}"
        self._bench.ask(job, range_, sweep, doing, act, stops)
        return {}

    @_call
    def end_live(self) -> Any:
        self._bench.end_live()
        return {}

    @_call
    def scan(self, run: str, frequency: NonNegativeInt = 0, state: NonNegativeInt = 0) -> Any:
        return self._worker.call(near_field, self.home, run, frequency, state)

    @_call
    def results(self, run: str) -> Any:
        return self._worker.call(overview, self.home, run)

    @_call
    def pattern(self, run: str, frequency_hz: float, state: str | None = None) -> Any:
        return self._worker.call(far_field, self.home, run, frequency_hz, state)

    def _launch(
        self,
        folder: Path,
        arguments: Sequence[object],
        job_files: Sequence[Path],
        real: bool,
        confirmed: list[str] | None,
    ) -> dict[str, Any]:
        """A real run starts only once the page has sent back the names of its ranges."""
        stops = self._runs.stops
        ranges = {one.name: one for one in ranges_moved(self.home, job_files, real)}
        if ranges and confirmed != list(ranges):
            return {"confirm": [describe_range(range_) for range_ in ranges.values()]}
        if ranges:
            self._bench.end_live()
            self._bench.wait(timeout_s=2.0)
        for range_ in ranges.values():
            with claimed(range_):  # refuses a range that is busy, before a folder is made
                pass
        self._runs.launch(folder, arguments, stops)
        return {"run": self.home.name(folder)}
