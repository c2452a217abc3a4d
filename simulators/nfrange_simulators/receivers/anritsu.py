"""An Anritsu VectorStar, or with another `identity` a ShockLine."""

import dataclasses
import math
from collections.abc import Callable

from nfrange.physics import FloatArray
from nfrange_simulators.receivers.analyser import Analyser, decades
from nfrange_simulators.receivers.arrays import definite_block
from nfrange_simulators.receivers.channel import Channel, Trace
from nfrange_simulators.receivers.scpi import Answer
from nfrange_simulators.receivers.sweeper import Setup, Source
from nfrange_simulators.receivers.syntax import ERROR_TEXT, Call, ScpiError, boolean, choice

_BITS = {"ASC": 0, "REAL": 64, "REAL32": 32}
_PARAMETER = choice("|".join(f"S{i}{j}" for i in "1234" for j in "1234"))
_PRESET_PARAMETERS = ("S11", "S12", "S21", "S22")
_PRESET_POWER_DBM, _HIGH_POWER_DBM = 10.0, -3.0
_NOT_MODELLED = ("missed-trigger", "extra-trigger", "swapped-bytes", "newline-in-block")


class Anritsu(Analyser):
    fault_names = tuple(name for name in Analyser.fault_names if name not in _NOT_MODELLED)

    identity = "ANRITSU,MS4647B,SIM00001,V2023.9.1"
    clips = True
    point_limits = (2, 25_000)
    if_bandwidths_hz = decades((1, 2, 3, 5, 7), 1, 1e6)
    preset_if_bandwidth_hz = 1e3
    preset_byte_order = "SWAP"
    header = 1
    hold = "CONT"
    rf_in_hold = True

    @property
    def _is_vectorstar(self) -> bool:
        return "MS464" in self.identity

    @property
    def _has_two_levels(self) -> bool:
        return not (self._is_vectorstar or "MS465" in self.identity)

    def knows(self, notation: str) -> bool:
        if notation.startswith(("LANG", "FDH")):
            return self._is_vectorstar
        return not (self._has_two_levels and ("HOLD:RF" in notation or ":PORT#" in notation))

    def add(
        self,
        notation: str,
        handler: Callable[[Call], Answer],
        args: int = 0,
        most: int = 0,
        *,
        waits: bool = False,
    ) -> None:
        """A single sweep holds back every command."""
        super().add(notation, handler, args, most, waits=True)

    def preset(self) -> None:
        self.hold, self.rf_in_hold = "CONT", True
        self.port_power_dbm = dict.fromkeys("1234", _PRESET_POWER_DBM)
        super().preset()
        self.presets = (*self.presets[:-1], self.channels[1].sweeper.setup.power_dbm)

    def leave_used(self) -> None:
        super().leave_used()
        self.header = 2 if self._is_vectorstar else 1
        self._switch()

    def new_channel(self) -> Channel:
        channel = super().new_channel()
        channel.traces = [Trace("", name, n) for n, name in enumerate(_PRESET_PARAMETERS, 1)]
        channel.selected = channel.traces[0]
        return channel

    def channel(self, call: Call) -> Channel:
        return self.open_channel(call.suffixes[0])

    def source_of(self, channel: Channel) -> Source:
        return "internal"

    def describe(self, channel: Channel) -> Setup:
        """A sweep always has RF."""
        power_dbm = self.port_power_dbm[channel.traces[0].parameter[-1]]
        return dataclasses.replace(
            channel.setup(), power_dbm=_HIGH_POWER_DBM if self._has_two_levels else power_dbm
        )

    def operation_pending(self) -> bool:
        return any(c.sweeper.remaining == 1 for c in self.channels.values())

    def spell(self, value: str | float) -> str:
        if isinstance(value, str):
            return value
        return f"{value:d}" if isinstance(value, int) else f"{value:.11E}"

    def next_error(self) -> str:
        return ERROR_TEXT[self.errors.popleft()] if self.errors else "No Error"

    def encode(self, numbers: FloatArray) -> bytes:
        if self.bits:
            layout = f"{'>' if self.byte_order == 'NORM' else '<'}f{self.bits // 8}"
            payload = numbers.astype(layout).tobytes()
        else:
            payload = self.as_text(numbers)
            if not self._is_vectorstar:
                cells = payload.split(b",")
                payload = b"\n".join(b",".join(cells[i : i + 2]) for i in range(0, len(cells), 2))
        return payload if self.header == 2 else definite_block(payload, 9 if self.header else 1)

    def define_commands(self) -> None:
        super().define_commands()
        for notation in [n for n in self._commands if n.startswith(("OUTP", "SOUR", "ABOR"))]:
            del self._commands[notation]
        self.keep("LANG", choice("NATIVE|LIGHT"), "NATIVE")
        self.add("FDH#", lambda call: setattr(self, "header", call.suffixes[0]))
        self.add("FDHX?", lambda _: self.header)
        self.add("FORMat:DATA", self._set_format, 1)
        self.add("FORMat:DATA?", lambda _: next(k for k, v in _BITS.items() if v == self.bits))
        self.add("SYSTem:PORT:COUNt?", lambda _: 4)
        self.keep("DISPlay:COUNt", self.whole(1, 16), 1)
        self.keep("SENSe#:CORRection:STATe", boolean, False)
        self.sweep_setting("SENSe#:SWEep:TYPe", "kind", choice("LINear|LOGarithmic"))
        self.add("SENSe#:FREQuency:DATA?", self.stimulus)
        self.add("SOURce#:POWer:PORT#", self._set_power, 1)
        self.add("SOURce#:POWer:PORT#?", lambda call: self.port_power_dbm[str(call.suffixes[1])])
        self.setting(
            "SENSe#:HOLD:FUNCtion", "hold", choice("CONTinuous|HOLD"), then=self._hold_or_sweep
        )
        self.setting("SYSTem:HOLD:RF[:STATe]", "rf_in_hold", boolean, then=self._switch)
        self.add("TRIGger[:SEQuence]:SINGle", self._single)
        root = "CALCulate#:PARameter"
        self.add(root + ":COUNt", self._set_count, 1)
        self.add(root + ":COUNt?", lambda call: len(self.channel(call).traces))
        self.add(root + "#:DEFine", self._define, 1)
        self.add(root + "#:DEFine?", lambda call: self._trace(call).parameter)
        self.add(
            root + "#:DATA:SDATa?",
            lambda call: self.trace_data(self.channel(call), self._trace(call)),
        )

    def _switch(self, _: object = None) -> None:
        self.rf_on = self.hold == "CONT" or self.rf_in_hold

    def _hold_or_sweep(self, _: object) -> None:
        self._switch()
        for channel in self.channels.values():
            channel.sweeper.start(math.inf if self.hold == "CONT" else 0)

    def _single(self, call: Call) -> None:
        for channel in self.channels.values():
            channel.sweeper.start(1)

    def _set_format(self, call: Call) -> None:
        self.bits = _BITS[choice("ASCii|REAL|REAL32")(call.args[0])]

    def _set_power(self, call: Call) -> None:
        self.port_power_dbm[str(call.suffixes[1])] = self.real(-30, 15, "DBM")(call.args[0])
        self.changed(self.channel(call))

    def _trace(self, call: Call) -> Trace:
        traces = self.channel(call).traces
        if not 1 <= call.suffixes[1] <= len(traces):
            raise ScpiError(-114)
        return traces[call.suffixes[1] - 1]

    def _set_count(self, call: Call) -> None:
        channel, count = self.channel(call), self.whole(1, 16)(call.args[0])
        added = range(len(channel.traces), count)
        channel.traces[count:] = [Trace("", _PRESET_PARAMETERS[i % 4], i + 1) for i in added]
        self.changed(channel)

    def _define(self, call: Call) -> None:
        self._trace(call).parameter = _PARAMETER(call.args[0])
        self.changed(self.channel(call))
