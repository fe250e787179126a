"""Letting clients with liblsl before 1.18 find every outlet on this machine.

Such a client asks at one port that all outlets share, and a datagram to a loopback address reaches only one of them.
The relay takes that datagram, and repeats it to each outlet's own port. The outlets answer the client themselves.
"""

import socket
import sys
import threading
import time
from contextlib import suppress

from streamwsf.io.lsl.library import PORT_RANGE

_SHARED = ("127.0.0.1", 16571)
_OUTLETS = [("127.0.0.1", 16572 + offset) for offset in range(PORT_RANGE)]
_QUERY = b"LSL:shortinfo"
_RENEW_S = 0.2  # Linux delivers to the socket that was bound last, and any program may open an outlet at any time.
_MOST_BYTES = 65_536


class Relay:
    def __init__(self) -> None:
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="lsl-relay", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with socket.socket(type=socket.SOCK_DGRAM) as shared:
                    shared.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                    if sys.platform == "darwin":
                        shared.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
                    shared.bind(_SHARED)
                    _serve(shared)
            except OSError:
                self._closing.wait(_RENEW_S)


def _serve(shared: socket.socket) -> None:
    until = time.monotonic() + _RENEW_S
    with suppress(TimeoutError):
        while (left_s := until - time.monotonic()) > 0:
            shared.settimeout(left_s)
            if (query := shared.recv(_MOST_BYTES)).startswith(_QUERY):
                for outlet in _OUTLETS:
                    with suppress(ConnectionError):  # Windows reports the ports where there is none.
                        shared.sendto(query, outlet)
