"""A plain TCP connection."""

import re
import socket

_SOCKET_RESOURCE = re.compile(r"(?i)TCPIP\d*::\[?(.+?)\]?::(\d+)::SOCKET")
_CHUNK = 1 << 16


class TcpPort:
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        # Nagle's algorithm would hold a query back for 40 ms behind an unanswered command.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._send_timeout_s = timeout_s

    def send(self, data: bytes) -> None:
        self._socket.settimeout(self._send_timeout_s)
        self._socket.sendall(data)

    def receive(self, timeout_s: float, count: int | None) -> bytes:
        self._socket.settimeout(timeout_s)
        try:
            data = self._socket.recv(_CHUNK)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionResetError("closed by the instrument")
        return data

    def close(self) -> None:
        self._socket.close()


def open_socket_resource(resource: str, timeout_s: float) -> TcpPort:
    """VISA's name for a socket. No VISA library is used: one may drop bytes at a time-out."""
    if not (found := _SOCKET_RESOURCE.fullmatch(resource)) or not 0 < int(found[2]) < 2**16:
        raise OSError(f"{resource} is not TCPIP::HOST::PORT::SOCKET")
    try:
        return TcpPort(found[1], int(found[2]), timeout_s)
    except ValueError as error:  # a host name that cannot be encoded
        raise OSError(f"{resource}: {error}") from error
