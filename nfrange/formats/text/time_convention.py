"""The time convention that a table's comments or a variable states."""

import re
from dataclasses import replace

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.options import Lack
from nfrange.formats.text.table import Table

_EXPONENT = r"([-−+]?) ?[ij].?(?:w|ω|omega).?t"
_STATED = re.compile(rf"(?:e(?:xp|\^)[({{ ]{{0,2}})?{_EXPONENT}[)}}]?", re.I)
_MENTIONED = re.compile(rf"e(?:xp|\^)[({{ ]{{0,2}}(?=[-−]){_EXPONENT}[)}}]?", re.I)


def parse_convention(where: object, text: str) -> str | None:
    """As the option spells it; None for no text."""
    if not text:
        return None
    if not (found := _STATED.fullmatch(text.strip())):
        raise InputError(f"{where}: time_convention is {text[:40]!r}. Write +jwt or -iwt")
    return "+jwt" if found[1] in ("", "+") else "-iwt"


def table_convention(table: Table, given: str | None) -> str | None:
    """What a line "# time_convention:" states. A mere mention of exp(−iωt) needs the option."""
    stated = {
        parse_convention(f"{table.path}, line {number}", value)
        for number, key, _, value in table.facts()
        if key == "time_convention"
    }
    if len(stated) > 1:
        raise InputError(f"{table.path}: time_convention is stated twice, differently. Keep one")
    for number, line in enumerate(table.preamble, 1):
        if not (stated or given) and (found := _MENTIONED.search(line)):
            text = (
                f"{table.path}, line {number} mentions {found[0]}, and nfrange's time goes as "
                "exp(+jwt). Say which the data has: --time-convention -iwt or +jwt"
            )
            raise InputError(Lack("time_convention", text))
    return next(iter(stated), None)


def conjugated(pattern: Pattern) -> Pattern:
    return replace(pattern, e_theta=pattern.e_theta.conj(), e_phi=pattern.e_phi.conj())


def as_stated(pattern: Pattern, stated: str | None, given: str | None) -> Pattern:
    """With exp(+jωt), by the file's word. An option is applied later, and wins."""
    if given and stated and given != stated:
        note = Notice(
            Code.FILE_OVERRIDDEN,
            f"--time-convention replaces the file's time_convention = {stated} with {given}",
        )
        return replace(pattern, warnings=(*pattern.warnings, note))
    return conjugated(pattern) if stated == "-iwt" and not given else pattern
