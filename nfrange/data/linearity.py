"""A receiver's linearity curve, and its correction."""

from dataclasses import dataclass, replace

import numpy as np

from nfrange.data.frequencies import find_frequency
from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan
from nfrange.physics import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Linearity:
    frequency_hz: FloatArray
    level_db: FloatArray
    """[frequency, step], ascending: what is read, at the scan's source power."""

    error: ComplexArray
    """[frequency, step]: the logarithm of the reading over the true value."""

    def rows_for(self, frequency_hz: FloatArray) -> list[int]:
        remedy = "Record it with `nfrange linearity` and this job"
        return [
            find_frequency(self.frequency_hz, f, "The linearity curve", remedy)
            for f in frequency_hz
        ]

    def correct(self, scan: Scan) -> Scan:
        """Beyond either end of the curve, the error there is held."""
        values, warnings = np.empty_like(scan.values), scan.warnings
        for index, row in enumerate(self.rows_for(scan.frequency_hz)):
            level_db = 20 * np.log10(np.abs(scan.values[index]) + 1e-300)
            error = np.interp(level_db, self.level_db[row], self.error[row])
            values[index] = scan.values[index] * np.exp(-error)
            if level_db.max() > self.level_db[row, -1] + 1:
                warnings = (
                    *scan.warnings,
                    Notice(
                        Code.BEYOND_LINEARITY,
                        "The scan's peak lies above the linearity curve, and is not fully "
                        "corrected. Record the curve with a smaller pad.",
                    ),
                )
        return replace(scan, values=values, warnings=warnings)
