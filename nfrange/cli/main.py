"""The `nfrange` command: its subcommands, and the exit status of each kind of failure."""

import io
import signal
import sys
from typing import Annotated, NoReturn

import typer

from nfrange import __version__
from nfrange.cli import (
    budget,
    console,
    convert,
    hardware,
    inspect,
    lines,
    report,
    scans,
    self_comparison,
    standards,
    transform,
)
from nfrange.cli.output import emit_json, say
from nfrange.errors import InputError, NfrangeError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"nfrange {__version__}")
        raise typer.Exit


@app.callback()
def _nfrange(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Run an antenna near-field range, from the job file to a probe-corrected far field."""


for _command in (
    scans.demo,
    scans.init,
    scans.plan,
    scans.run,
    lines.cut,
    lines.align,
    scans.queue,
    scans.status,
    scans.resume,
    scans.pause,
    scans.continue_,
    scans.abort,
    transform.transform,
    transform.reprocess,
    transform.import_,
    inspect.inspect,
    convert.convert,
    report.report,
    report.plot,
    budget.budget,
    budget.design,
    self_comparison.selfcheck,
    self_comparison.ripple,
    self_comparison.linearity,
    self_comparison.compare,
    hardware.check,
    hardware.home,
    hardware.jog,
    hardware.through,
    standards.horn,
    standards.pair,
    standards.three_antenna,
    standards.probe,
    hardware.sim,
    console.console,
):
    app.command(_command.__name__.rstrip("_").replace("_", "-"))(_command)


def _fail(status: int, problems: list[str]) -> NoReturn:
    for problem in problems:
        say(f"error: {problem}")
    if "--json" in sys.argv:
        emit_json({"errors": problems})
    sys.exit(status)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows code page has no θ
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="nfrange")
    except InputError as error:
        _fail(2, list(error.problems))
    except NfrangeError as error:
        _fail(3, [str(error)])
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(2, [f"{where}{error.strerror or error}. Check the path, its rights and free space"])
    except MemoryError:
        _fail(2, ["out of memory. Ask for fewer frequencies or a coarser output grid"])
