"""VISA resources through pyvisa: the installed VISA library, or else pyvisa-py.

A VISA read that times out throws away what it had received, and a Link waits in short slices.
Each kind of resource therefore has its own way to wait without losing a byte.
"""

import contextlib
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import pyvisa
from pyvisa.constants import ResourceAttribute, SerialTermination, StatusCode

from nfrange.instruments import Port
from nfrange_drivers.transports.tcp import open_socket_resource

LOG = logging.getLogger("nfrange.visa")

_CHUNK = 1 << 16
_SLOWEST_BYTES_PER_S = 50e3  # GPIB manages some 100 kB/s
_MESSAGE_AVAILABLE = 0x10  # in the IEEE 488.2 status byte
_STATUS_POLL_S = 0.001


def open_visa(address: str, timeout_s: float) -> Port:
    with _as_os_error():
        # The manager is shared by the whole process, so it is never closed here.
        manager = pyvisa.ResourceManager()
        LOG.info("%s is opened through %s", address, manager.visalib)
        resource = manager.open_resource(address, open_timeout=_milliseconds(timeout_s))
        if isinstance(resource, pyvisa.resources.TCPIPSocket):  # named by an alias
            name = resource.resource_name
            resource.close()
            return open_socket_resource(name, timeout_s)
        try:
            if isinstance(resource, pyvisa.resources.SerialInstrument):
                return SerialSession(resource, timeout_s)
            return MessageSession(resource, timeout_s)
        except BaseException:
            resource.close()
            raise


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # backends raise anything, down to a bare Exception
        raise OSError(" ".join(str(error).split()) or repr(error)) from error


def _milliseconds(seconds: float) -> int:
    return math.ceil(seconds * 1000)


class _Session(ABC):
    def __init__(self, resource: Any, timeout_s: float) -> None:
        self._resource = resource
        self._timeout_s = timeout_s
        self._attributes: dict[ResourceAttribute, int] = {}

    def send(self, data: bytes) -> None:
        with _as_os_error():
            self._set(ResourceAttribute.timeout_value, _milliseconds(self._timeout_s))
            self._resource.write_raw(data)

    def receive(self, timeout_s: float, count: int | None) -> bytes:
        with _as_os_error():
            return self._receive(timeout_s, count)

    def close(self) -> None:
        with _as_os_error():
            self._resource.close()

    @abstractmethod
    def _receive(self, timeout_s: float, count: int | None) -> bytes: ...

    def _set(self, attribute: ResourceAttribute, value: int) -> None:
        if self._attributes.get(attribute) != value:
            self._resource.set_visa_attribute(attribute, value)
            self._attributes[attribute] = value

    def _read(self, count: int, timeout_s: float) -> bytes:
        """One VISA read; nothing if it times out."""
        self._set(ResourceAttribute.timeout_value, _milliseconds(timeout_s))
        try:
            with self._resource.ignore_warning(StatusCode.success_max_count_read):
                return bytes(self._resource.visalib.read(self._resource.session, count)[0])
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""


class SerialSession(_Session):
    """Waits for one byte, then takes those that have already come."""

    def __init__(self, resource: Any, timeout_s: float) -> None:
        super().__init__(resource, timeout_s)
        self._set(ResourceAttribute.asrl_end_in, SerialTermination.none)

    def _receive(self, timeout_s: float, count: int | None) -> bytes:
        if waiting := self._resource.bytes_in_buffer:
            return self._read(waiting, self._timeout_s)
        return self._read(1, timeout_s) if timeout_s else b""


class MessageSession(_Session):
    """GPIB, USB, VXI-11 and HiSLIP: waits on the status byte, then reads one whole message.

    Reading with no reply due is itself an error under IEEE 488.2. Until the instrument has shown
    that its status byte announces replies, a query's reply is awaited by reading its first byte.
    """

    def __init__(self, resource: Any, timeout_s: float) -> None:
        super().__init__(resource, timeout_s)
        self._announces = False
        self._asked = False
        self._set(ResourceAttribute.timeout_value, _milliseconds(timeout_s))
        # A device clear drops an earlier session's query. Not every backend has one.
        with contextlib.suppress(NotImplementedError, pyvisa.VisaIOError):
            resource.clear()

    def send(self, data: bytes) -> None:
        super().send(data)
        self._asked |= b"?" in data

    def _receive(self, timeout_s: float, count: int | None) -> bytes:
        deadline = time.perf_counter() + timeout_s
        first = b""
        while not self._has_message():
            left_s = deadline - time.perf_counter()
            if left_s <= 0:
                return b""
            if not self._asked or self._announces:
                time.sleep(min(left_s, _STATUS_POLL_S))
            elif first := self._read(1, left_s):
                self._has_message()  # the rest is waiting, so this shows whether it is announced
                break
        self._asked = False
        # The time-out holds for each chunk of the message.
        chunk_s = self._timeout_s + _CHUNK / _SLOWEST_BYTES_PER_S
        self._set(ResourceAttribute.timeout_value, _milliseconds(chunk_s))
        return first + bytes(self._resource.read_raw(_CHUNK))

    def _has_message(self) -> bool:
        self._set(ResourceAttribute.timeout_value, _milliseconds(self._timeout_s))
        try:
            available = bool(self._resource.read_stb() & _MESSAGE_AVAILABLE)
        except NotImplementedError:
            return False
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_nonsupported_operation:
                raise
            return False
        self._announces |= available
        return available
