"""`nfrange transform scan.h5 --out pattern.h5` with ten times the frequencies.

python -m tests.benchmarks.file_to_file
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

from nfrange.formats import write_scan
from nfrange.formats.scans.source import open_scan
from nfrange.processing.output import as_processing, transform_to_file
from nfrange.threads import thread_count
from tests.processing.test_to_file import make_scan


def measure(folder, count):
    """The least process CPU time and elapsed time, and the peak of allocated memory."""
    write_scan(make_scan(count, 200), folder / "scan.h5")
    options = as_processing({"figures": "peak"})

    def work():
        start = time.process_time(), time.perf_counter()
        transform_to_file(open_scan(folder / "scan.h5", {}), folder / "pattern.h5", options)
        return time.process_time() - start[0], time.perf_counter() - start[1]

    cpu_s, wall_s = map(min, zip(work(), work(), strict=True))
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{count} frequencies: CPU {cpu_s:.2f} s, elapsed {wall_s:.2f} s, {peak / 1e6:.1f} MB")
    return cpu_s, peak


if __name__ == "__main__":
    print(f"A plane of 200 x 201 points, {thread_count()} thread(s)")
    with tempfile.TemporaryDirectory() as name:
        few, many = measure(Path(name), 16), measure(Path(name), 160)
    print(f"{many[0] / few[0]:.1f} x the time (at most 11), {many[1] / few[1]:.2f} x the memory")
