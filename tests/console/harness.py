"""A console in a process of its own, and the ways to reach it: calls, and a browser."""

import contextlib
import http.client
import json
import re
import shutil
from urllib.parse import urlsplit

from nfrange.config.setup import export_setup
from nfrange.runs.prepare import prepare
from nfrange.storage.folder import Folder
from nfrange_simulators.server import Server
from tests.jobs import background, wait_for

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
]


class Client:
    def __init__(self, url, process):
        self.url, self.process = url, process
        parts = urlsplit(url)
        self.port, self.prefix = parts.port, parts.path

    def request(self, path, body=None, **headers):
        """The status, the headers and the content. A path that starts with / has no token."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        with contextlib.closing(connection):
            target = path if path.startswith("/") else self.prefix + path
            data = None if body is None else json.dumps(body).encode()
            connection.request("GET" if body is None else "POST", target, data, headers)
            response = connection.getresponse()
            return response.status, response.headers, response.read()

    def ask(self, name, /, **arguments):
        status, _, content = self.request(f"api/{name}", arguments)
        assert status == 200, content
        return json.loads(content)

    def call(self, name, /, **arguments):
        answer = self.ask(name, **arguments)
        assert not answer.get("problems"), answer
        return answer

    def refusal(self, name, /, **arguments):
        return " ".join(self.ask(name, **arguments)["problems"])

    def run(self, name):
        return next((run for run in self.call("state")["runs"] if run["run"] == name), {})

    def idle_bench(self):
        return wait_for(lambda: not (bench := self.call("bench"))["held"] and bench)


@contextlib.contextmanager
def console(folder):
    """It is killed at the end of the block, and leaves its scans running."""
    log = folder.parent / f"{folder.name}-console.txt"
    with background(log, "console", folder, "--no-browser") as process:

        def address():
            text = log.read_text(encoding="utf-8")
            assert process.poll() is None, text
            return re.search(r"(http://\S+)\s", text)

        yield Client(wait_for(address)[1], process)
    assert "Traceback" not in log.read_text(encoding="utf-8"), log.read_text(encoding="utf-8")


@contextlib.contextmanager
def simulators(job, speed, folder=None, pace=None):
    """As `nfrange sim`, but in this process, where a test can see what the range really does.

    A `pace` below `speed` makes scans wait longer than the simulators need.
    """
    prepared = prepare(job)
    bench = prepared.simulate()
    with Server(bench.timeline, bench.devices, speed=speed) as server:
        addresses = {name: {"address": address} for name, address in server.addresses.items()}
        changes = {"receiver": addresses.pop("receiver"), "controllers": addresses}
        changes["simulated"] = {"speed": float(pace or speed)}
        export_setup(prepared.setup, folder or job.parent / "served", changes)
        yield bench


def abort_all(root):
    """Leave no scan behind a test that failed."""
    for log in root.rglob("run.log"):
        if Folder(log.parent).is_locked():
            Folder(log.parent).leave_command("abort")


@contextlib.contextmanager
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        with contextlib.closing(chromium):
            yield chromium
