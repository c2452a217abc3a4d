"""From the console's stop request to the Galil's ST, timed at the simulator, in real time.

Meanwhile the console is polled as an open page would, and is kept planning a job.
"""

import random
import statistics
import tempfile
import threading
import time
from pathlib import Path

from tests.console.harness import abort_all, console, simulators
from tests.jobs import wait_for, write_job

TRIALS = 10
JOB = "served/job.toml"
NO_WATCH = {"enabled": False}
LONG_MOVE = {"range_": {"axes": {axis: {"speed": "2 mm/s"} for axis in "xy"}}}
LONG_SWEEP = {
    "receiver": {"if_bandwidth": "1 Hz"},
    "scan": {"frequencies": {"start": "2.9 GHz", "stop": "3 GHz", "points": 11}},
}


def keep_busy(client, done):
    text = client.call("open_job", job=JOB)["text"]
    while not done.wait(0.4):
        client.call("state")
        client.call("bench")
        client.call("review", job=JOB, text=text, changes={})


def measure(root, sweeping):
    job = write_job(root, watch=NO_WATCH, **(LONG_SWEEP if sweeping else LONG_MOVE))
    with simulators(job, speed=1) as bench, console(root) as client:
        galil, stops_s = bench.devices["galil"], []
        receive = galil.receive

        def timed(connection, data):
            if b"\rST" in data:
                stops_s.append(time.perf_counter())
            receive(connection, data)

        def under_way():
            moving = any(axis.moving for axis in bench.axes.values())
            return bench.devices["receiver"].rf_on and not moving if sweeping else moving

        def jog():
            action = "live" if sweeping else "by"
            client.call("use_range", job=JOB, action=action, axis="x", amount="100 mm")

        def scan():
            client.call("start", queue=[JOB], dry_run=False, confirmed=["Example planar range"])

        galil.receive, done = timed, threading.Event()
        page = threading.Thread(target=keep_busy, args=(client, done))
        page.start()
        try:
            for begin in (jog, scan):
                delays_ms = []
                for _ in range(TRIALS):
                    begin()
                    wait_for(lambda: under_way() and not time.sleep(0.6) and under_way())
                    time.sleep(random.uniform(0, 0.25))
                    stops_s.clear()
                    pressed_s = time.perf_counter()
                    client.call("stop")
                    delays_ms.append(1e3 * (wait_for(lambda: stops_s)[0] - pressed_s))
                    client.idle_bench()
                    wait_for(lambda: all(r["state"] != "running" for r in runs(client)))
                print(
                    f"{'Range page' if begin is jog else 'scan':10} in a long "
                    f"{'sweep' if sweeping else 'move '}: median "
                    f"{statistics.median(delays_ms):3.0f} ms, longest {max(delays_ms):3.0f} ms"
                )
        finally:
            done.set()
            page.join()
            abort_all(root)


def runs(client):
    return client.call("state")["runs"]


if __name__ == "__main__":
    for sweeping in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder) / "home", sweeping)
