"""Numbers and text from a MATLAB level 5 file (MathWorks, "MAT-File Format").

scipy's reader is not used, because one damaged byte can crash the interpreter inside it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nfrange.data.limits import check_samples

_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _CHAR_CLASS, _NUMERIC_CLASSES = 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_UTF8 = 16

Variables = Iterator[tuple[str, NDArray[Any]]]


def read_variables(data: bytes, source: object) -> Variables:
    """A field of a structure is named "structure.field". Cells and objects are passed over.

    Damage raises ValueError, LookupError, struct.error or zlib.error.
    """
    order = {b"IM": "<", b"MI": ">"}[data[126:128]]
    for kind, content in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            kind, size = struct.unpack(order + "II", zlib.decompressobj().decompress(content, 8))
            stream = zlib.decompressobj()
            content = memoryview(stream.decompress(content, size + 16))[8:]
            if not stream.eof:  # which is where the checksum is tested
                raise ValueError("a compressed variable is incomplete")
        if kind == _MATRIX:
            yield from _matrix(content, order, None, source)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        if kind >> 16:  # Up to four bytes are packed into the tag.
            yield kind & 0xFFFF, data[start + 4 : start + 4 + min(kind >> 16, 4)]
            start += 8
            continue
        if start + 8 + size > len(data):
            raise ValueError("a variable runs past the end of the file")
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrix(data: memoryview, order: str, name: str | None, source: object) -> Variables:
    def numbers(element: tuple[int, memoryview]) -> NDArray[Any]:
        return np.frombuffer(element[1], order + _NUMBERS[element[0]])

    parts = list(_elements(data, order))
    flags = int(numbers(parts[0])[0]) if parts else 0
    kind = flags & 0xFF
    if kind not in (_STRUCT_CLASS, _CHAR_CLASS, *_NUMERIC_CLASSES):
        return
    shape = [int(length) for length in numbers(parts[1])]
    name = name or bytes(parts[2][1]).decode("ascii")
    check_samples(f"{source}: {name}", *shape)
    if kind == _STRUCT_CLASS:
        width, names = int(numbers(parts[3])[0]), bytes(parts[4][1])
        for index, (_, field) in enumerate(parts[5:] if math.prod(shape) == 1 else ()):
            key = names[index * width : (index + 1) * width].partition(b"\0")[0].decode("ascii")
            yield from _matrix(field, order, f"{name}.{key}", source)
    elif kind == _CHAR_CLASS:
        coding = (
            "utf-8" if parts[3][0] in (1, 2, _UTF8) else f"utf-16-{'le' if order == '<' else 'be'}"
        )
        yield name, np.array(bytes(parts[3][1]).decode(coding))
    else:
        values = numbers(parts[3])
        if flags & _COMPLEX_FLAG:
            values = values + 1j * numbers(parts[4]).reshape(values.shape)
        yield name, values.reshape(shape, order="F")
