"""Whether a file holds a near field or a far field, where its format allows both."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError, quoted
from nfrange.formats.options import Lack
from nfrange.formats.suffixes import TABLE, Holds, Readable
from nfrange.formats.text.columns import Column, given_titles, parse_title, scan_title, split_titles
from nfrange.formats.text.files import read_head
from nfrange.geometry import GEOMETRIES

_STATES_SCAN = re.compile(
    r'^[\ufeff "]*[#%!/]+ *geometry *[:=]\W*(planar|cylindrical|spherical|free)\b', re.I | re.M
)
_NEAR = re.compile(r"(?<![a-z])near[\W_]*(field|[eh]([xyzr]|theta|phi)?(?![a-z]))", re.I)
_ORIGIN = re.compile(
    r"from\W+((the|a|measured|planar|\w+rical)\W+)*near|near.?field\W+(range|scanner|transform)",
    re.I,
)
"""On a line that speaks of a near field, words that make that only the table's origin."""

_FAR = re.compile(
    r"\bfar[\W_]*field|\b(?-i:rE)(theta|phi)|(?<!a)gain(?![\W_]*horn)|directivity|dbi\b", re.I
)
_HFSS = re.compile(r"_per_meter|\bc?ang_(deg|rad) *\(", re.I)
_OWN_HEADER = r"(frequency_hz,)?theta_deg,phi_deg,etheta_re,"
_OF_A_SCAN = {"x", "y", "z", "distance", "chi", "er_re", "er_mag"}
_SCANS_OWN = ("geometry", "distance_m", "aut_radius_m", "aut_size_m", "step")


def hdf5_holds(path: Path) -> Holds:
    from nfrange.storage import hdf5

    with hdf5.reading(path) as file:
        return {"scan": Holds.SCAN, "pattern": Holds.PATTERN}.get(
            hdf5.kind_of(file) or "", Holds.UNKNOWN
        )


def arrays_hold(path: Path) -> Holds:
    from nfrange.formats.arrays import load_arrays

    names = load_arrays(path).keys()
    if "e_theta" not in names or names & {"geometry", "distance_m"}:
        return Holds.SCAN
    return Holds.PATTERN if names & {"valid", "absolute"} else Holds.LIKELY_PATTERN


def table_holds(path: Path, columns: str | Sequence[str] | None = None) -> Holds:
    """By its titles and the lines above them. --columns may rename, but not overrule, those."""
    lines = read_head(path).splitlines()
    above, titles = "", list[Column]()
    worded = (pair for pair in enumerate(lines) if re.search(r"[^\W\d_eE]", pair[1]))
    for number, line in islice(worded, 300):
        splits = (split_titles(line, delimiter) for delimiter in (";", "\t", ",", "|", None))
        named = ([column for column in map(scan_title, split) if column.name] for split in splits)
        if len(found := next((one for one in named if len(one) > 2), [])) > len(titles):
            above, titles = "\n".join(lines[: number + 1]), found
    geometry = _STATES_SCAN.search("\n".join(lines))
    own = {column.name or "" for column in titles}
    names = {parse_title(title).name or "" for title in given_titles(columns)} if columns else own
    if not any(name.startswith(("etheta_", "ephi_")) for name in names):
        return Holds.SCAN if geometry or names & {"re", "mag", *_OF_A_SCAN} else Holds.UNKNOWN
    stated = GEOMETRIES.get(geometry[1].lower()) if geometry else None
    # A surface with no φ has no E_φ, so its name only tells where a pattern came from.
    if geometry and (stated is None or any(axis.name == "phi" for axis in stated.axes)):
        return Holds.SCAN
    is_near = any(_NEAR.search(line) and not _ORIGIN.search(line) for line in above.splitlines())
    is_far = "valid" in own | names or _FAR.search(above)
    if names & _OF_A_SCAN - {"distance"} or any(_NEAR.search(c.title) for c in titles):
        return Holds.SCAN
    if bool(is_near or "distance" in names) != bool(is_far):
        return Holds.PATTERN if is_far else Holds.SCAN
    is_hfss = not columns and any(_HFSS.search(column.title) for column in titles)
    return Holds.EITHER if is_hfss else Holds.LIKELY_PATTERN


def is_read_as_pattern(path: Path, known: Readable, given: Mapping[str, Any]) -> bool:
    """For a command that takes both kinds. Where neither file nor options tell, it asks."""
    if given.get("field"):
        return str(given["field"]).lower() == "far"
    holds = known.holds(path, given.get("columns"))
    if holds in (Holds.SCAN, Holds.PATTERN, Holds.UNKNOWN):
        return holds is Holds.PATTERN
    if any(given.get(key) is not None for key in _SCANS_OWN):
        return False
    if holds is Holds.LIKELY_PATTERN:
        return True
    cause = "holds a near field and a far field"
    if holds is Holds.EITHER:
        cause = "has E_theta and E_phi, and does not say if they are a near field or a far field"
    raise InputError(Lack("field", f"{path} {cause}. Give --field near or --field far"))


def assumed_far(path: Path, known: Readable, given: Mapping[str, Any]) -> tuple[Notice, ...]:
    """A notice if such a command took another program's table for a pattern by default."""
    if given.get("field") or known.holds(path, given.get("columns")) is not Holds.LIKELY_PATTERN:
        return ()
    if known is TABLE and not re.match(_OWN_HEADER, read_head(path)):
        text = (
            f"{path.name} does not say whether it holds a near field or a far field, and is taken "
            "as a far field. If it is a near field, give --field near; if not, --field far"
        )
        return (Notice(Code.FILE_ASSUMPTION, text),)
    return ()


def check_is_near(path: Path, known: Readable, given: Mapping[str, Any]) -> tuple[Notice, ...]:
    """Refuses a far field as a scan. Where only the user's word makes it near, says so."""
    field = str(given.get("field") or "").lower()
    holds = known.holds(path, given.get("columns"))
    if field == "far" or known.scan is None:
        holds = Holds.PATTERN
    # A table's words may mislead, as a column of gain can; another format's layout does not.
    is_open = holds in (Holds.LIKELY_PATTERN, Holds.EITHER) or (
        holds is Holds.PATTERN and field == "near" and known is TABLE
    )
    if holds is Holds.PATTERN and not is_open:
        raise InputError(
            f"{path} holds a far-field pattern. Give a near-field scan, or convert this one with: "
            f"nfrange convert {quoted(path)} pattern.h5"
            + _overruling("near")
            * (known is TABLE and not field)
        )
    if not is_open or field == "near":
        return ()
    if given.get("distance_m") is None:
        text = (
            f"{path} has E_theta and E_phi and no distance, as a far-field pattern has. Give a "
            "near-field scan; or, if this is one, its radius with --distance"
        )
        raise InputError(Lack("distance_m", text))
    text = (
        f"{path.name} does not say whether it holds a near field or a far field. It is taken as a "
        "near field, since it was given a distance"
    )
    return (Notice(Code.FILE_ASSUMPTION, text),)


def check_is_far(path: Path, known: Readable, given: Mapping[str, Any]) -> None:
    """Refuses a near field as a pattern, unless the user says that it is far enough away."""
    field = str(given.get("field") or "").lower()
    if field == "far" and known.pattern:
        return
    if (
        field == "near"
        or not known.pattern
        or known.holds(path, given.get("columns")) is Holds.SCAN
    ):
        raise InputError(
            f"{path} holds a near field, not a pattern. Transform it first; `nfrange inspect "
            f"{quoted(path)}` gives the command"
            + _overruling("far")
            * (known is TABLE and not field)
        )


def _overruling(field: str) -> str:
    return (
        f". That goes by the table's titles and the lines above them; if they mislead, give "
        f"--field {field} to nfrange convert"
    )
