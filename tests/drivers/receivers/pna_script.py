"""A PNA's side of the exchanges, in the reply style of its help."""

from tests.drivers.receivers.exchanges import accepted, ask, binary, checked

IDENTITY = "Keysight Technologies,N5224B,MY12345678,A.13.95.09"
HELLO = ask("*IDN?", IDENTITY)
BINARY = binary("REAL,64", "REAL,+64")
BY_COMMAND = accepted(
    "SENS1:SWE:MODE HOLD", "SENS1:SWE:TRIG:MODE CHAN", "TRIG:SCOP ALL", "TRIG:SOUR IMM"
)
SWEPT = checked("SENS1:SWE:MODE SING;*OPC?", "+1")
PRESET_POWER = "SYST:PREF:ITEM:PRES:POW"
DATA = "CALC1:MEAS1:DATA:SDATA?"


def cw(points):
    return [
        *accepted(
            "FORM:DATA ASC",
            "SENS1:SWE:TYPE CW",
            "SENS1:FREQ:CW 10000000000",
            f"SENS1:SWE:POIN {points}",
        ),
        *BINARY,
        ask("SENS1:SWE:POIN?", f"+{points}"),
        ask("SENS1:FREQ:CW?", "+1.00000000000E+010"),
    ]


def set_up(stimulus, parameters=("S21",), fifo=False):
    return [
        *accepted("*CLS;:OUTP OFF"),
        ask(f"{PRESET_POWER}?", "ON"),
        *accepted(f"{PRESET_POWER} AUTO", "SYST:FPR;:OUTP OFF", f"{PRESET_POWER} ON"),
        *accepted(*(f"CALC1:PAR:DEF:EXT 'nfrange{n}','{p}'" for n, p in enumerate(parameters, 1))),
        *accepted("SENS1:SWE:GEN STEP"),
        *BY_COMMAND,
        *(accepted("SYST:FIFO OFF") if fifo else []),
        *accepted("SENS1:BWID 900", "SOUR1:POW1 -5"),
        *stimulus,
        ask("SENS1:BWID?", "+1.00000000000E+003"),
        ask("SOUR1:POW1?", "-5.00000000000E+000"),
        ask("SENS1:SWE:TIME?", "+3.00000000000E-003"),
        *accepted("OUTP ON"),
        ask("OUTP?", "1"),
    ]


CW = [HELLO, *set_up(cw(1))]
