"""What scan.h5 and pattern.h5 share: opening, the format's name and version, labelled axes."""

import io
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from nfrange.data.limits import check_samples
from nfrange.errors import InputError
from nfrange.storage.atomic import has_content, replacing, unread

# HDF5 reports a damaged or foreign file as any of these, from whichever call first meets it.
_DAMAGE = (OSError, KeyError, IndexError, ValueError, TypeError, RuntimeError, AttributeError)


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The open file. Damage met inside the block is an InputError too.

    No lock is taken, so that a reader never blocks a run that is resuming.
    """
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the name and the folder")
    try:
        with ExitStack() as stack:
            yield _open_alone(path, stack)
    except InputError:
        raise
    except PermissionError:
        raise InputError(
            f"{path}: permission denied. Check who may read it, and that no other program has it "
            "open for writing"
        ) from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, cut off, or not an HDF5 file from nfrange ({error}). "
            "Copy it again from its source"
        ) from None


def _open_alone(path: Path, stack: ExitStack) -> h5py.File:
    """HDF5 joins all openings of a file in a process, such as a notebook's and ours.

    It then refuses ours for its locking, or serves it samples from before the last resume.
    """
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    else:
        if h5py.h5f.get_obj_count(file.id, h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_DATASET) == 1:
            return stack.enter_context(file)
        file.close()
    return stack.enter_context(h5py.File(stack.enter_context(_Named(path)), "r"))


class _Named(io.FileIO):
    def __repr__(self) -> str:
        """h5py gives this as the file's name."""
        return str(self.name)


class _Patient(io.FileIO):
    """Keeps a failed write for later. HDF5 cannot close a file that fails it, and then crashes."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """A file that appears at `path` when the block ends, and never in place of a run's scan."""
    if _is_measurement(Path(path)):
        raise InputError(
            f"{path} is a run's measurement, which is never overwritten. Use another name"
        )
    with replacing(path) as temporary, _Patient(temporary, "w+") as raw:
        try:
            # This version has checksums on its structures, and no "open for writing" mark.
            with h5py.File(raw, "w", libver="v108") as file:
                yield file
        finally:
            if raw.error:
                raise raw.error


def _is_measurement(path: Path) -> bool:
    if not has_content(path):
        return False
    try:
        with reading(path) as existing:
            return "started" in existing.attrs
    except InputError as error:
        raise unread(path, error) from None


def write_text(node: h5py.Group, name: str, text: str) -> None:
    """An attribute of fixed length. HDF5 keeps others in a heap that has no checksum, and damage
    there can crash or hang the reader.
    """
    data = text.replace("\0", "").encode("utf-8", "replace")
    node.attrs.create(name, data, dtype=h5py.string_dtype(length=max(len(data), 1)))


def read_text(node: h5py.Group, name: str) -> str:
    stored = node.attrs[name]
    return stored.decode() if isinstance(stored, bytes) else str(stored)


def stamp(file: h5py.File, kind: str, version: int) -> None:
    """Mark the file as a "scan" or a "pattern" of this format version."""
    write_text(file, "format", f"nfrange {kind}")
    file.attrs["format_version"] = version


def kind_of(file: h5py.File) -> str | None:
    """What `stamp` marked it as; None for another program's file."""
    program, _, kind = (read_text(file, "format") if "format" in file.attrs else "").partition(" ")
    return kind if program == "nfrange" else None


def check_version(file: h5py.File, kind: str, newest: int) -> int:
    """The file's format version, if it is of this kind and no newer than `newest`."""
    found = kind_of(file)
    if found != kind:
        holds = f"holds a {found}" if found else "was not written by nfrange"
        raise InputError(f"{file.filename} {holds}. Give a {kind} file")
    version = int(file.attrs["format_version"])
    if version > newest:
        raise InputError(
            f"{file.filename} has {kind} format version {version}, and this nfrange reads up to "
            f"version {newest}. Install a newer nfrange"
        )
    return version


def write_scale(group: h5py.Group, name: str, values: ArrayLike, units: str) -> h5py.Dataset:
    """A dimension scale, which xarray shows as a labelled axis."""
    scale = group.create_dataset(name, data=values)
    scale.make_scale(name)
    scale.attrs["units"] = units
    return scale


def create_labelled(
    group: h5py.Group, name: str, scales: Sequence[h5py.Dataset], dtype: Any, units: str, **how: Any
) -> h5py.Dataset:
    """An unfilled dataset with one dimension for each scale. `how` goes to `create_dataset`."""
    dataset = group.create_dataset(name, tuple(len(scale) for scale in scales), dtype, **how)
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)
    dataset.attrs["units"] = units
    return dataset


def read_array(group: h5py.Group, name: str, dtype: Any, index: Any = ()) -> Any:
    """A dataset, or one entry of its first dimension, once its declared size is checked."""
    dataset = group[name]
    shape = dataset.shape if index == () else dataset.shape[1:]
    check_samples(f"{group.file.filename}: {name}", *shape)
    return np.asarray(checked(group, name)[index], dtype)


def checked(group: h5py.Group, name: str, shape: tuple[int, ...] | None = None) -> h5py.Dataset:
    """A dataset that has this shape, and that the file is large enough to hold.

    For use while `reading`, which reports the ValueError as damage.
    """
    dataset = group[name]
    if shape is not None and dataset.shape != shape:
        raise ValueError(f"{name} has the shape {dataset.shape}, and its axes give {shape}")
    # Deflate shrinks nothing by more than 1032 to 1.
    if math.prod(dataset.shape) * dataset.dtype.itemsize > 1100 * group.file.id.get_filesize():
        raise ValueError(f"{name} has the shape {dataset.shape}, which is more than the file holds")
    return dataset
