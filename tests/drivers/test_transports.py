import contextlib
import os
import random
import socket
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest
import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode

from nfrange.errors import TransientError
from nfrange.instruments import Link
from nfrange.instruments.clock import WallClock
from nfrange_drivers.transports import open_port
from nfrange_drivers.transports.visa import MessageSession

SOCKETS = ["tcp://127.0.0.1:{}", "TCPIP0::127.0.0.1::{}::SOCKET"]
PTYS = ["serial://{}?baud=19200", "ASRL{}::INSTR"]


@contextlib.contextmanager
def linked(form):
    """An open link, and the instrument's end of it."""
    with contextlib.ExitStack() as stack:
        if form in SOCKETS:
            server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            address = form.format(server.getsockname()[1])
        else:
            if not hasattr(os, "openpty"):
                pytest.skip("needs a pseudo-terminal")
            master, slave = os.openpty()
            peer = stack.enter_context(os.fdopen(master, "r+b", buffering=0))
            stack.callback(os.close, slave)
            address = form.format(os.ttyname(slave))
        link = Link("device", lambda: open_port(address, 5.0), WallClock(), 5.0)
        link.open()
        stack.callback(link.close)
        if form in SOCKETS:
            with server.accept()[0] as accepted:
                peer = stack.enter_context(accepted.makefile("rwb", buffering=0))
        yield link, peer


@pytest.mark.parametrize("form", SOCKETS + PTYS)
def test_a_time_out_loses_no_bytes(form):
    with linked(form) as (link, peer):
        assert not link.has_input()
        link.write(b"\x18?\r")
        assert peer.read(3) == b"\x18?\r"
        peer.write(b"12.")
        with pytest.raises(TransientError, match="timed out"):
            link.read_until(b"\n", 0.1)
        peer.write(b"5\r\n:")
        assert link.read_until(b"\n") == b"12.5\r\n"
        assert link.read_until(b":") == b":"


@pytest.mark.parametrize("form", SOCKETS + PTYS[:1])
def test_a_binary_block_with_a_pause_comes_whole(form):
    block = random.Random(1).randbytes(4_000_000 if form in SOCKETS else 100_000)

    def write(data):
        while data:
            data = data[peer.write(data) :]

    with linked(form) as (link, peer):
        write(block[:1000])
        rest = threading.Timer(0.12, write, [memoryview(block + b"\n")[1000:]])
        rest.start()
        assert link.read_exactly(len(block)) == block
        assert link.read_until(b"\n") == b"\n"
        rest.join()


@pytest.mark.parametrize("form", SOCKETS + PTYS)
def test_a_peer_that_goes_away_is_a_lost_link(form):
    with linked(form) as (link, peer):
        peer.close()
        with pytest.raises(TransientError, match="link lost"):
            link.read_until(b"\n")


@pytest.mark.parametrize("form", SOCKETS)
def test_sockets_do_not_wait_to_fill_a_packet(form):
    with linked(form) as (link, _):
        assert link._port._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.parametrize("form", SOCKETS)
def test_a_refused_connection_is_an_os_error(form):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionRefusedError):
            open_port(form.format(unheard.getsockname()[1]), 5.0)


@pytest.mark.parametrize(
    "form",
    [
        "serial://{}",
        "serial://{}?baud=x",
        "ASRL{}::INSTR",
        "tcp://",
        "TCPIP::127.0.0.1::99999::SOCKET",
    ],
)
def test_a_bad_address_is_an_os_error(form, tmp_path):
    with pytest.raises(OSError, match=r"\w"):
        open_port(form.format(tmp_path / "absent"), 1.0)


class BusInstrument:
    """A GPIB-like resource, which counts reads that find nothing: IEEE 488.2 calls them errors."""

    session = 1

    def __init__(self, announces):
        self.output, self.empty_reads, self._announces = b"", 0, announces
        self.visalib = SimpleNamespace(read=lambda session, count: (self._take(count), 0))
        self.ignore_warning = contextlib.nullcontext
        self.clear = self.write_raw = self.set_visa_attribute = lambda *arguments: None

    def read_stb(self):
        return 0x10 if self.output and self._announces else 0

    def read_raw(self, chunk):
        return self._take(len(self.output))

    def _take(self, count):
        if not self.output:
            self.empty_reads += 1
            raise pyvisa.VisaIOError(StatusCode.error_timeout)
        data, self.output = self.output[:count], self.output[count:]
        return data


@pytest.mark.parametrize("announces", [True, False])
def test_a_bus_instrument_is_read_only_when_it_has_a_reply(announces):
    instrument = BusInstrument(announces)
    port = MessageSession(instrument, 1.0)
    for reply in (b"identity\n", b"#13\n\n\n\n"):
        assert port.receive(0.005, None) == b""
        port.send(b"query?\n")
        instrument.output = reply
        assert port.receive(0.005, None) == reply
    assert instrument.empty_reads == 0
    port.send(b"*OPC?\n")
    assert port.receive(0.005, None) == b""
    assert (instrument.empty_reads == 0) == announces


def test_a_long_message_on_a_slow_bus_gets_its_time():
    instrument, attributes = BusInstrument(announces=True), {}
    instrument.set_visa_attribute = attributes.__setitem__

    def read_at_100_kb_per_s(chunk):
        if min(chunk, len(instrument.output)) / 100 > attributes[ResourceAttribute.timeout_value]:
            raise pyvisa.VisaIOError(StatusCode.error_timeout)
        return instrument.output

    instrument.read_raw, instrument.output = read_at_100_kb_per_s, bytes(1_600_000)
    assert len(MessageSession(instrument, 0.5).receive(0.005, 2)) == 1_600_000


def test_a_socket_resource_needs_no_visa_library(monkeypatch):
    monkeypatch.delattr(pyvisa, "ResourceManager")
    with linked(SOCKETS[1]) as (link, peer):
        peer.write(b"1\n")
        assert link.read_until(b"\n") == b"1\n"


TERMINAL = """
from nfrange_drivers.transports import open_port
port = open_port("terminal", 1.0)
assert port.receive(0.05, None) == b""
port.send(b"Turn it.\\n")
assert open_port("terminal", 1.0).receive(30.0, None) == b"done\\n"
port.send(b"Again.\\n")
port.receive({}, None)
"""


@pytest.mark.parametrize("ends", [True, False])
def test_the_terminal_neither_blocks_nor_loses_a_line(ends):
    command = [sys.executable, "-c", TERMINAL.format(30.0 if ends else 0.05)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0
    ) as child:
        assert child.stderr.readline().strip() == b"Turn it."
        child.stdin.write(b"done\n")
        if ends:
            child.stdin.close()
        assert (b"a manual axis needs an operator" in child.stderr.read()) == ends
        assert child.wait() == int(ends)
