"""The pattern table: a header and a row for each frequency and direction."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nfrange.data.pattern import Pattern
from nfrange.formats.options import ExportOptions, PatternOptions
from nfrange.formats.patterns.directions import from_rows
from nfrange.formats.text.numbers import write_rows
from nfrange.formats.text.table import Table
from nfrange.formats.text.time_convention import as_stated, table_convention
from nfrange.storage.atomic import writing_text


def read(path: Path, options: PatternOptions) -> Pattern:
    table = Table.read(path)
    quantities, _ = table.quantities(table.columns(options.columns), options)
    angles = [quantities.measure(name) for name in ("theta", "phi") if name in quantities]
    if len(angles) < 2:
        quantities.lack("theta and phi")
    frequency = quantities.measure("frequency") if "frequency" in quantities else None
    fields = quantities.signal("etheta_"), quantities.signal("ephi_")
    quantities.check()
    valid = quantities.plain("valid") != 0 if "valid" in quantities else None
    pattern = from_rows(path, frequency, angles[0], angles[1], fields, quantities.where, valid)
    pattern = replace(pattern, warnings=quantities.notices)
    given = options.time_convention
    return as_stated(pattern, table_convention(table, given), given)


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[str]:
    """No comment precedes the header, so that any CSV reader takes the file as it is."""
    theta, phi = (a.ravel() for a in np.meshgrid(pattern.theta_deg, pattern.phi_deg, indexing="ij"))
    with writing_text(path) as file:
        file.write("frequency_hz,theta_deg,phi_deg,etheta_re,etheta_im,ephi_re,ephi_im,valid\n")
        for index, frequency in enumerate(pattern.frequency_hz):
            e_theta, e_phi = pattern.e_theta[index].ravel(), pattern.e_phi[index].ravel()
            parts = e_theta.real, e_theta.imag, e_phi.real, e_phi.imag
            row = f"{frequency:.15g},%.13g,%.13g,%.12e,%.12e,%.12e,%.12e,%d"
            write_rows(file, row, theta, phi, *parts, pattern.valid[index].ravel().astype(float))
    return []
