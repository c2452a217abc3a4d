"""Copper Mountain analysers, through the socket server of the S2VNA or S4VNA program."""

import numpy as np

from nfrange.instruments import DriverOptions, Link, Sweep
from nfrange.physics import ComplexArray
from nfrange_drivers.receivers.base import S_PARAMETER, limit_refusals
from nfrange_drivers.receivers.numbered import NumberedTraceAnalyser

MAX_POINTS = 200_001


class CopperMountain(NumberedTraceAnalyser):
    """It has no ratio parameter, so "B/R1" is read as two traces of one sweep and divided."""

    family = "a Copper Mountain analyser"
    identity_pattern = r"CMT *,|Copper Mountain"
    parameter_pattern = f"{S_PARAMETER}|[AB]/R[12]"
    parameter_examples = '"S21", or a ratio such as "B/R1", whose source port is the reference\'s'
    output = "OUTP:STAT"
    # By the manual, its socket carries no binary data.
    binary_format = None

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._traces_of: list[list[int]] = []

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        points = len(sweep.frequency_hz)
        return limit_refusals(points, MAX_POINTS, "frequencies", cls.family, "Use fewer")

    def _define(self, parameters: tuple[str, ...], present: tuple[str, ...] = ()) -> list[str]:
        # It names a receiver with its source port: B(1).
        terms = [
            [f"{receiver}({name[-1]})" for receiver in name.split("/")] if "/" in name else [name]
            for name in parameters
        ]
        traces = tuple(dict.fromkeys(trace for pair in terms for trace in pair))
        self._traces_of = [[traces.index(trace) for trace in pair] for pair in terms]
        return super()._define(traces, present)

    def _define_trace(self, trace: int, name: str) -> None:
        receiver, _, port = name.rstrip(")").partition("(")
        super()._define_trace(trace, receiver)
        if port:
            self._scpi.apply(f"CALC1:PAR{trace}:SPOR {port}")

    def _sweep(self) -> ComplexArray:
        # Checked before dividing too: an absurd reference would give a plausible ratio.
        traces = self._checked(super()._sweep())
        with np.errstate(all="ignore"):
            return np.array([np.divide.reduce(traces[rows]) for rows in self._traces_of])
