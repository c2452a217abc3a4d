"""An array of samples that is too large for memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from nfrange.errors import InputError
from nfrange.physics import ComplexArray

BLOCK_SAMPLES = 500_000
"""How much of one to hold at a time."""


class Spool:
    """[frequency, point] in a file, indexed by two slices as an array is."""

    def __init__(self, file: IO[bytes], shape: tuple[int, int], folder: Path) -> None:
        self._file, self.shape, self._folder = file, shape, folder

    def __getitem__(self, where: tuple[slice, slice]) -> ComplexArray:
        rows, points = (range(size)[part] for size, part in zip(self.shape, where, strict=True))
        block = np.empty((len(rows), len(points)), np.complex128)
        for row, values in zip(rows, block, strict=True):
            self._file.seek((row * self.shape[1] + points.start) * block.itemsize)
            values[:] = np.frombuffer(self._file.read(values.nbytes), np.complex128)
        return block

    def __setitem__(self, where: tuple[slice, slice], block: ComplexArray) -> None:
        rows, points = (range(size)[part] for size, part in zip(self.shape, where, strict=True))
        block = np.ascontiguousarray(block, np.complex128)
        try:
            for row, values in zip(rows, block, strict=True):
                self._file.seek((row * self.shape[1] + points.start) * block.itemsize)
                self._file.write(values.data)
            self._file.flush()
        except OSError as error:
            raise _no_room(self._folder, error) from None


@contextmanager
def spooling(folder: Path, frequencies: int, points: int) -> Iterator[Spool]:
    """The file has no name, so that it vanishes even if the process is killed."""
    try:
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
    except OSError as error:
        raise _no_room(folder, error) from None
    try:
        yield Spool(file, (frequencies, points), folder)
    finally:
        with suppress(OSError):  # what a full disk left in the buffer
            file.close()


def _no_room(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"A working copy of the scan cannot be written in {folder} ({error.strerror}). "
        "Make room there, or write the pattern elsewhere"
    )
