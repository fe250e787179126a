"""CURVE for ZeroMQ: key files, and admitting only the listed clients."""

import struct
import threading
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from streamwsf.errors import SettingError
from streamwsf.io.events import Events

_ENDING_S = 2.0
_MAX_FILE_BYTES = 65536
_REMEDY = "docs/security.md shows how to make keys."


class ServerKeys(NamedTuple):
    secret: bytes
    allowed: frozenset[bytes]
    """The public keys of the clients."""

    @classmethod
    def read(cls, own: str, allowed: Collection[str]) -> "ServerKeys":
        return cls(_read_key(own, "secret"), frozenset(_read_key(path, "public") for path in allowed))


class ClientKeys(NamedTuple):
    secret: bytes
    server: bytes

    @classmethod
    def read(cls, own: str, server: str) -> "ClientKeys":
        return cls(_read_key(own, "secret"), _read_key(server, "public"))


def secure_client(socket: zmq.Socket[bytes], keys: ClientKeys) -> None:
    """Call before connecting."""
    socket.set(zmq.CURVE_SECRETKEY, keys.secret)
    socket.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(keys.secret))
    socket.set(zmq.CURVE_SERVERKEY, keys.server)


def secure_server(socket: zmq.Socket[bytes], keys: ServerKeys, events: Events) -> None:
    """Call before binding. Clients are vetted by a thread that ends with the socket's context."""
    requests = socket.context.socket(zmq.REP)
    requests.bind("inproc://zeromq.zap.01")
    threading.Thread(target=_vet, args=(requests, keys.allowed, events), name="zmq-keys", daemon=True).start()
    socket.set(zmq.CURVE_SECRETKEY, keys.secret)
    socket.set(zmq.CURVE_SERVER, 1)
    socket.set(zmq.ZAP_DOMAIN, b"streamwsf")


def end_context(context: zmq.Context[zmq.Socket[bytes]], linger_ms: int) -> None:
    """End a context whose sockets were closed with this linger, and wait little longer than that.

    With a vetting thread, libzmq's own wait has been seen to last for ever when a client connects at that moment.
    """
    thread = threading.Thread(target=context.term, name="zmq-end", daemon=True)
    thread.start()
    thread.join(linger_ms / 1000 + _ENDING_S)


def _vet(requests: zmq.Socket[bytes], allowed: frozenset[bytes], events: Events) -> None:
    try:
        while True:
            version, number, _, address, _, mechanism, *credentials = requests.recv_multipart()
            key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
            if key not in allowed:
                client = address.decode(errors="replace")
                events.note("refused", f"refused a client at {client}: its key {key.decode()} is not allowed.")
            requests.send_multipart([version, number, b"200" if key in allowed else b"400", b"", b"", b""])
    except zmq.ContextTerminated:
        requests.close(linger=0)


def _read_key(path: str, kind: str) -> bytes:
    """The public or the secret key of a ZeroMQ certificate, in Z85."""
    try:
        with Path(path).open("rb") as file:
            lines = file.read(_MAX_FILE_BYTES).splitlines()
    except (OSError, ValueError) as error:
        raise SettingError(f"Cannot read the key {path}: {getattr(error, 'strerror', error)}. {_REMEDY}") from None
    for line in lines:
        name, _, value = line.partition(b"=")
        if name.strip() == f"{kind}-key".encode():
            key = value.strip().strip(b"\"'")
            try:
                if len(z85.decode(key)) == 32:
                    return key
            except (KeyError, ValueError, struct.error):
                pass
            raise SettingError(f"The {kind} key in {path} is damaged. {_REMEDY}")
    suffix = ".key_secret" if kind == "secret" else ".key"
    raise SettingError(f"{path} holds no {kind} key. Give the file that ends in {suffix}; {_REMEDY}")
