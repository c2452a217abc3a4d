"""The rules of docs/architecture.md that the import linter cannot check."""

import ast
import collections
from pathlib import Path

import nfrange
from nfrange.geometry import GEOMETRIES

ROOT = Path(nfrange.__file__).parent
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def nodes(kind):
    return [
        (file, node)
        for file, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, kind)
    ]


def test_no_two_classes_share_a_name():
    counts = collections.Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_nothing_outside_the_geometries_asks_which_one_it_has():
    asking = {
        file
        for file, node in nodes(ast.Compare)
        for inner in ast.walk(node)
        if isinstance(inner, ast.Constant) and inner.value in GEOMETRIES
    }
    assert asking == set()


def test_no_fault_of_ours_is_swallowed():
    """These call other people's code: drivers, a user's hook, and apprise."""
    broad = {"Exception", "BaseException"}
    catching = {
        file
        for file, node in nodes(ast.ExceptHandler)
        if getattr(node.type, "id", "Exception" if node.type is None else "") in broad
        and not isinstance(node.body[-1], ast.Raise)
    }
    catching |= {
        file
        for file, node in nodes(ast.Call)
        if ast.unparse(node.func).endswith("suppress") and broad & {*map(ast.unparse, node.args)}
    }
    allowed = (
        "runs/check_points.py",  # its thread hands the error over, to be raised again
        "acquisition/station.py",
        "conformance/",
        "instruments/driver.py",
        "runs/beam_hook.py",
        "runs/logs.py",
    )
    assert [file for file in catching if not file.startswith(allowed)] == []
