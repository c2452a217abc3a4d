"""Named arrays in MATLAB's .mat and numpy's .npz. Nothing in them is ever unpickled."""

import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nfrange.data.limits import check_limit, check_samples
from nfrange.errors import InputError
from nfrange.formats import mat5
from nfrange.formats.text.files import read_bytes
from nfrange.storage.atomic import replacing

Arrays = dict[str, NDArray[Any]]

_LARGEST_MAT_BYTES = 2**31 - 1000
_DAMAGE = (
    *(ValueError, LookupError, TypeError, OverflowError, EOFError, OSError, RuntimeError),
    *(SyntaxError, struct.error, tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)


def load_arrays(path: Path) -> Arrays:
    """The numeric and text variables, by name."""
    head = read_bytes(path, 128)
    try:
        if path.suffix.lower() == ".npz":
            return _load_npz(path)
        if head.startswith(b"MATLAB 7.3"):
            return _load_hdf5(path)
        with np.errstate(all="ignore"):
            return dict(mat5.read_variables(read_bytes(path), path))
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path} is damaged, cut off, or not a {path.suffix} file. Save it again, with "
            "numpy.savez or with MATLAB's save -v7"
        ) from None


def _load_npz(path: Path) -> Arrays:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = header(stream)
                if dtype.hasobject:
                    raise InputError(
                        f"{path}: {member.filename} holds pickled objects, which nfrange never "
                        "loads. Save plain arrays of numbers"
                    )
                check_samples(f"{path}: {member.filename}", *shape)
                # Deflate shrinks nothing by more than 1032 to 1.
                room = min(member.file_size, 1100 * path.stat().st_size)
                if math.prod(shape) * dtype.itemsize > room:
                    raise ValueError("the array is larger than the file")
                stream.seek(0)
                arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(stream)
    return arrays


def _load_hdf5(path: Path) -> Arrays:
    """MATLAB's -v7.3 is HDF5, with the dimensions in reverse order."""
    from nfrange.storage import hdf5

    arrays = {}
    with hdf5.reading(path) as file:
        for name, node in file.items():
            if hasattr(node, "dtype") and not node.dtype.hasobject:
                values = hdf5.read_array(file, name, None).T
                if values.dtype.names:
                    values = values["real"] + 1j * values["imag"]
                if node.attrs.get("MATLAB_class") == b"char":
                    values = np.array("".join(map(chr, values.ravel())))
                arrays[name] = values
    return arrays


def text_of(arrays: Arrays, name: str) -> str:
    found = arrays.get(name)
    return (
        str(found.item())
        if found is not None and found.size == 1 and found.dtype.kind == "U"
        else ""
    )


def numbers_of(path: Path, arrays: Arrays, name: str, dtype: Any = np.float64) -> NDArray[Any]:
    kinds = "biufc" if dtype is np.complex128 else "biuf"
    if name not in arrays or arrays[name].dtype.kind not in kinds or not arrays[name].size:
        raise InputError(
            f"{path} has no usable numbers named {name!r}. Its variables are "
            f"{', '.join(list(arrays)[:30]) or 'none'}"
        )
    return arrays[name].astype(dtype, copy=False)


def save_arrays(arrays: Mapping[str, Any], path: Path) -> None:
    with replacing(path) as temporary:
        if path.suffix.lower() == ".npz":
            with temporary.open("wb") as file:  # Given a name, savez would add to ".NPZ".
                np.savez(file, **arrays)
            return
        from scipy.io import savemat

        largest = max(np.asarray(array).nbytes for array in arrays.values())
        check_limit(path, largest, _LARGEST_MAT_BYTES, "bytes in one MATLAB variable")
        savemat(str(temporary), dict(arrays), appendmat=False, oned_as="column")
