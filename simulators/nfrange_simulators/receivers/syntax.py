"""SCPI grammar: messages, headers in the manuals' notation, and parameters."""

import math
import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

ERROR_TEXT = {
    0: "No error",
    103: "CALC measurement selection set to none",
    104: "Duplicate measurement name",
    110: "Duplicate trace number",
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -200: "Execution error",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -256: "File name not found",
    -350: "Queue overflow",
}

_PREFIXES = {"": 1.0, "G": 1e9, "MA": 1e6, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_NODE = re.compile(r"([A-Z][A-Z0-9]*)([a-z]*)")


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(ERROR_TEXT[code])
        self.code = code


class Call(NamedTuple):
    """One command as received. A numeric suffix that was left out is 1."""

    suffixes: tuple[int, ...]
    args: tuple[str, ...]


def _split(text: str, separator: str) -> list[str]:
    """At each separator that stands outside quotes."""
    parts = [""]
    for token in re.findall(r"""'[^']*'|"[^"]*"|[^'";,]+|.""", text, re.DOTALL):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def split_message(message: str) -> list[tuple[str, tuple[str, ...]]]:
    """Each command's full header, in upper case, and its parameters.

    After a semicolon, a header without a leading colon continues from the branch of the last one.
    """
    commands = []
    branch = ""
    for unit in filter(None, _split(message, ";")):
        header, *rest = unit.split(None, 1)
        header = header.upper()
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else branch + header
            branch = header[: header.rfind(":") + 1]
        commands.append((header, tuple(_split(rest[0], ",")) if rest else ()))
    return commands


@cache
def compile_notation(notation: str) -> re.Pattern[str]:
    """`[SENSe#:]{BANDwidth|BWIDth}[:RESolution]?`: optional nodes, suffixes and synonyms."""
    marks = {
        "[": "(?:",
        "]": ")?",
        "{": "(?:",
        "}": ")",
        "#": r"(\d{1,9})?",
        "?": r"\?",
        "*": r"\*",
    }
    pattern = notation.translate(str.maketrans(marks))
    return re.compile(_NODE.sub(lambda m: f"{m[1]}(?:{m[2].upper()})?" if m[2] else m[1], pattern))


def number(text: str, unit: str = "") -> float:
    match = _NUMBER.fullmatch(text.upper())
    if not match:
        raise ScpiError(-104)
    scale, suffix = 1.0, match[2]
    if suffix:
        # MHZ is the standard's one exception to M for milli.
        prefix = "MA" if suffix == "MHZ" else suffix.removesuffix(unit)
        if not unit or not suffix.endswith(unit) or prefix not in _PREFIXES:
            raise ScpiError(-131)
        scale = _PREFIXES[prefix]
    value = float(match[1]) * scale
    if not math.isfinite(value):
        raise ScpiError(-222)
    return value


def integer(text: str) -> int:
    return round(number(text))


def boolean(text: str) -> bool:
    word = text.upper()
    return word == "ON" if word in ("ON", "OFF") else integer(text) != 0


def string(text: str) -> str:
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        raise ScpiError(-104)
    return text[1:-1]


def choice(notation: str) -> Callable[[str], str]:
    """A parser for one of `LINear|SEGMent`, in either form, which gives the short form."""
    forms = {}
    for word in notation.split("|"):
        short = re.sub("[a-z]", "", word)
        forms[short] = forms[word.upper()] = short

    def parse(text: str) -> str:
        if text.upper() not in forms:
            raise ScpiError(-224)
        return forms[text.upper()]

    return parse
