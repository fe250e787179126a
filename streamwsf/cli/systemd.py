"""What a unit of `Type=notify` is told. Anywhere else, none of this does anything."""

import math
import os
import socket
import sys
import time
from contextlib import suppress

BAD_SETTINGS = 78  # EX_CONFIG of sysexits.h. The units do not restart after it.
_BEAT_S = 1.0


def is_listening() -> bool:
    return bool(os.environ.get("NOTIFY_SOCKET"))


class Heartbeat:
    """Call `beat` from the loop itself, so that a loop that hangs is missed. The first says that it has started."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._message = b"READY=1\nWATCHDOG=1"
        self._due_at = -math.inf

    def beat(self) -> None:
        if sys.platform != "win32" and self._address and (now := time.monotonic()) >= self._due_at:
            self._due_at = now + _BEAT_S
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
                manager.sendto(self._message, socket.MSG_DONTWAIT, self._address)
                self._message = b"WATCHDOG=1"
