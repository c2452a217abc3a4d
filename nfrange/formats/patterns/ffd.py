"""HFSS's .ffd: r·E in peak volts, with exp(+jωt). It states no power, and 1 W is taken."""

from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.pattern import Pattern
from nfrange.formats.options import ExportOptions, PatternOptions
from nfrange.formats.patterns.directions import UNKNOWN_HZ, even_step, make_pattern
from nfrange.formats.patterns.levels import stated_frequency_hz, volts_per_unit
from nfrange.formats.text.numbers import Lines, parse_number, write_fields
from nfrange.storage.atomic import writing_text


def read(path: Path, options: PatternOptions) -> Pattern:
    lines = Lines(path)
    spans = [lines.numbers(3, f"{name}'s start, stop and count") for name in ("theta", "phi")]
    shape = [lines.whole(span[2], "a sample count") for span in spans]
    lines.skip()
    count = 1
    if lines.peek().lower().startswith("frequencies"):
        number = parse_number(lines.take("the frequencies")[11:].strip(" \t,"))
        count = lines.whole(number or 0, "the number of frequencies")
    check_grid(lines.place, count, *shape)
    frequencies, blocks = [], []
    for _ in range(count):
        lines.skip()
        frequency = UNKNOWN_HZ
        if count > 1 or lines.peek().lower().startswith("frequency"):
            frequency = stated_frequency_hz(lines.take("a frequency").replace(",", " ") + " Hz")
            if np.isnan(frequency):
                raise lines.fault('expected "Frequency" and a number of hertz')
        rows = lines.block(shape[0] * shape[1], 4, "a row of the field")
        frequencies.append(frequency)
        blocks.append((rows[:, ::2] + 1j * rows[:, 1::2]).T.reshape(2, *shape))
    lines.finish()
    theta, phi = (np.linspace(span[0], span[1], n) for span, n in zip(spans, shape, strict=True))
    return make_pattern(frequencies, theta, phi, np.stack(blocks, axis=1) / volts_per_unit(1))


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[str]:
    with writing_text(path) as file:
        for name, angles in (("theta", pattern.theta_deg), ("phi", pattern.phi_deg)):
            even_step(angles, name, ".ffd")
            file.write(f"{angles[0]:.12g} {angles[-1]:.12g} {len(angles)}\n")
        file.write(f"Frequencies {len(pattern.frequency_hz)}\n")
        for frequency, *fields in zip(
            pattern.frequency_hz, pattern.e_theta, pattern.e_phi, strict=True
        ):
            file.write(f"Frequency {frequency:.15e}\n")
            write_fields(file, "%.12e %.12e %.12e %.12e", np.array(fields) * volts_per_unit(1))
    return []
