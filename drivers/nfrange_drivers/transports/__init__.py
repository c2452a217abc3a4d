"""From an address in the range file to an open port. Nothing here searches for instruments."""

from urllib.parse import parse_qsl, urlsplit

from nfrange.instruments import Port

DEFAULT_BAUD = 115200


def open_port(address: str, timeout_s: float) -> Port:
    """Open tcp://HOST:PORT, serial://PORT?baud=N&rtscts=true, "terminal" or a VISA resource.

    `timeout_s` bounds the opening and each write. Every failure is an OSError.
    """
    if address == "terminal":
        from nfrange_drivers.transports.terminal import TerminalPort

        return TerminalPort()
    if address.startswith("tcp://"):
        from nfrange_drivers.transports.tcp import TcpPort

        try:
            parts = urlsplit(address)
            host, port = parts.hostname, parts.port
            if not host or not port:
                raise ValueError("no host or no port")
            return TcpPort(host, port, timeout_s)
        except ValueError as error:
            raise OSError(f"{address} is not tcp://HOST:PORT: {error}") from error
    if address.upper().endswith("::SOCKET"):
        from nfrange_drivers.transports.tcp import open_socket_resource

        return open_socket_resource(address, timeout_s)
    if address.startswith("serial://"):
        from nfrange_drivers.transports.serial_line import SerialPort

        device, _, query = address.removeprefix("serial://").partition("?")
        settings = dict(parse_qsl(query))
        try:
            baud = int(settings.get("baud", DEFAULT_BAUD))
            return SerialPort(device, baud, settings.get("rtscts") == "true", timeout_s)
        except OSError:
            raise
        except Exception as error:  # a refused setting is a ValueError or the platform's own
            raise OSError(f"{address}: {error}") from error

    from nfrange_drivers.transports.visa import open_visa

    return open_visa(address, timeout_s)
