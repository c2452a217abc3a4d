"""The manual's commands and examples run, its links lead somewhere, and it names every key."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from nfrange.cli.main import app
from nfrange.config.job import JobTables
from nfrange.config.range import Range
from nfrange.config.setup import load_setup
from nfrange.config.toml import _models_in
from nfrange.data.notice import UNRELIABLE, Code
from nfrange.runs.start import start_run
from tests.jobs import nfrange, write_job

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
COMMANDS = typer.main.get_command(app).commands

# These serve until they are stopped, or need a lab's own files. They are parsed here, and the same
# calls are run in tests/console, tests/cli and tests/formats.
PARSED_ONLY = re.compile(r"nfrange (console|queue)|--columns|--positions|--with")
# The tests of these features run their pages, and check the results.
RUN_ELSEWHERE = ("production.md", "cuts.md", "alignment.md")


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", TEXT[page], re.S | re.M)
    return [body for kind, body in found if kind in language]


def commands(page):
    lines = "".join(blocks(page, ("", "sh"))).replace("\\\n", "").splitlines()
    return [line for line in lines if line.startswith("nfrange ")]


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """A folder with the files that the manual's commands name."""
    folder = tmp_path_factory.mktemp("manual")
    scan = {"frequencies": ["9.5 GHz", "10 GHz"], "distance": "90 mm"}
    antenna = {"radius": "30 mm", "aperture": None}
    sphere = write_job(folder / "sphere", "spherical", scan=scan, antenna={"radius": "15 mm"})
    start_run(sphere, folder / "runs/horn", dry_run=True)
    for name, distance in (("a", "90 mm"), ("b", "97.5 mm")):
        job = write_job(folder / name, scan=scan | {"distance": distance}, antenna=antenna)
        start_run(job, folder / "runs" / name, dry_run=True)
    shutil.copytree(folder / "runs/a", folder / "runs/array")
    for name in ("scan.h5", "pattern.h5"):
        shutil.copy(folder / "runs/horn" / name, folder)
    shutil.copy(folder / "pattern.h5", folder / "far.h5")
    nfrange("convert", "pattern.h5", "feed.sph", "--frequency", "10GHz", cwd=folder)
    nfrange("convert", "feed.sph", "horn.cut", cwd=folder)
    parameters, target = blocks("error-bounds.md", ("toml",))
    (folder / "parameters.toml").write_text(parameters, encoding="utf-8")
    large = {"radius": "300 mm", "aperture": ["400 mm", "400 mm"]}
    write_job(folder, scan=scan | {"valid_angle": "60 deg"}, antenna=large, **tomllib.loads(target))
    return folder


@pytest.mark.xdist_group("manual")
@pytest.mark.parametrize("page", [p for p in PAGES if commands(p) and p not in RUN_ELSEWHERE])
def test_commands(examples, tmp_path, page):
    folder = shutil.copytree(examples, tmp_path / "work")
    for line in commands(page):
        _, name, *arguments = shlex.split(line, comments=True)
        if PARSED_ONLY.search(line):
            COMMANDS[name].make_context(name, arguments).close()
        else:
            nfrange(name, *arguments, cwd=folder)


@pytest.mark.xdist_group("manual")
@pytest.mark.parametrize("page", ["python.md", "file-formats.md", "processing.md"])
def test_python(examples, tmp_path, page):
    given = (
        "import nfrange, xarray\n"
        "scan, theta_deg, phi_deg = nfrange.read_scan('scan.h5'), [0, 10], [0, 90]\n"
    )
    code = "\n".join(blocks(page, ("python",)))
    folder = shutil.copytree(examples, tmp_path / "work")
    subprocess.run([sys.executable, "-c", given + code], cwd=folder, check=True, timeout=120)


def test_the_minimal_scan_finds_the_true_pattern(tmp_path):
    (code,) = blocks("minimal-sampling.md", ("python",))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    points, grid, _, _, error_db = map(float, re.findall(r"-?\d+", done.stdout))
    assert points < grid
    assert error_db < -50


def test_the_bias_sweep_finds_the_gain_that_its_rehearsal_models(tmp_path):
    (code,) = blocks("bias-sweep.md", ("python",))
    code += "\nprint()\nprint([gains_dbi, errors_db, result.true_directivity_dbi])"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    assert re.findall(r"Bias: (\S+) V", done.stdout) == ["2.0", "3.0", "4.0", "0.0"]
    gains_dbi, errors_db, lossless_dbi = json.loads(done.stdout.splitlines()[-1])
    assert gains_dbi == pytest.approx([lossless_dbi - loss_db for loss_db in (4, 2, 0)], abs=0.01)
    assert all(0.05 < error_db < 1 for error_db in errors_db)
    assert (tmp_path / "gain-against-bias.png").stat().st_size > 5000


@pytest.mark.parametrize(
    "page", ["range.md", "receivers.md", "report.md", "simulation.md", "unattended.md"]
)
def test_toml(tmp_path, page):
    (tmp_path / "array.py").touch()
    for block in blocks(page, ("toml",)):
        tables = tomllib.loads(block if block.startswith("[") else f"[simulation]\n{block}")
        in_range = page in ("range.md", "receivers.md")
        load_setup(write_job(tmp_path, **({"range_": tables} if in_range else tables)))


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXT[page]):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def keys(model: type[BaseModel]):
    for name, field in model.model_fields.items():
        yield field.alias or name
        for inner in _models_in(field.annotation):
            yield from keys(inner)


def test_every_key_command_and_page_is_in_the_manual():
    words = set(re.findall(r"\w+", " ".join(TEXT.values())))
    assert {*keys(JobTables), *keys(Range)} - words == set()
    assert [name for name in COMMANDS if f"`{name}" not in TEXT["commands.md"]] == []
    assert [code for code in Code if f"`{code}`" not in TEXT["notices.md"]] == []
    assert set(re.findall(r"`(\w+)` †", TEXT["notices.md"])) == UNRELIABLE.keys()
    linked = set(re.findall(r"([\w-]+\.md)[)#]", " ".join(TEXT.values())))
    assert PAGES.keys() - linked == {"README.md"}
