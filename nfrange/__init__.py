"""Antenna near-field measurement, from the job file to the far field.

The names in `__all__`, and `nfrange.instruments` for drivers, are the public interface. They load
on first use, so that the command line starts quickly.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from nfrange.errors import InputError, InstrumentError, NfrangeError

if TYPE_CHECKING:
    from nfrange.data.cut import Cut
    from nfrange.data.notice import Notice
    from nfrange.data.pattern import Pattern
    from nfrange.data.result import Result
    from nfrange.data.scan import Scan
    from nfrange.formats import read_scan, write_pattern, write_scan
    from nfrange.formats.inspection import inspect
    from nfrange.processing.output import transform
    from nfrange.runs.align import align
    from nfrange.runs.connection import check, connect
    from nfrange.runs.cuts import cut
    from nfrange.runs.job import Job
    from nfrange.runs.prepare import design, plan, worst_case
    from nfrange.runs.queue import Queue, queue, resume
    from nfrange.runs.readings import linearity, ripple, through
    from nfrange.runs.reports import compare, plot, write_report
    from nfrange.runs.run import Run, run
    from nfrange.runs.selfcheck import selfcheck
    from nfrange.runs.serve import sim
    from nfrange.runs.standards import calibrate_probe, horn_gain
    from nfrange.runs.stored import read_pattern
    from nfrange.runs.three_antenna import pair, three_antenna

__version__ = "0.1.0"

_MODULES = {
    "data.cut": "Cut",
    "data.notice": "Notice",
    "data.pattern": "Pattern",
    "data.result": "Result",
    "data.scan": "Scan",
    "formats": "read_scan write_pattern write_scan",
    "formats.inspection": "inspect",
    "processing.output": "transform",
    "runs.align": "align",
    "runs.connection": "check connect",
    "runs.cuts": "cut",
    "runs.job": "Job",
    "runs.prepare": "design plan worst_case",
    "runs.queue": "Queue queue resume",
    "runs.readings": "linearity ripple through",
    "runs.reports": "compare plot write_report",
    "runs.run": "Run run",
    "runs.selfcheck": "selfcheck",
    "runs.serve": "sim",
    "runs.standards": "calibrate_probe horn_gain",
    "runs.stored": "read_pattern",
    "runs.three_antenna": "pair three_antenna",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "Cut",
    "InputError",
    "InstrumentError",
    "Job",
    "NfrangeError",
    "Notice",
    "Pattern",
    "Queue",
    "Result",
    "Run",
    "Scan",
    "align",
    "calibrate_probe",
    "check",
    "compare",
    "connect",
    "cut",
    "design",
    "horn_gain",
    "inspect",
    "linearity",
    "pair",
    "plan",
    "plot",
    "queue",
    "read_pattern",
    "read_scan",
    "resume",
    "ripple",
    "run",
    "selfcheck",
    "sim",
    "three_antenna",
    "through",
    "transform",
    "worst_case",
    "write_pattern",
    "write_report",
    "write_scan",
]

# With no handler at all, Python would print our warnings.
logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nfrange' has no attribute {name!r}")
    return getattr(import_module(f"nfrange.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
