"""The connection between the ward and one worker.

It always uses CURVE, with keys that each end makes for itself. Only the public ones pass through the cluster.
"""

from typing import NamedTuple

import msgspec
import zmq

from streamwsf.io import endpoints
from streamwsf.io.curve import ClientKeys, ServerKeys, secure_client, secure_server
from streamwsf.io.events import Events
from streamwsf.io.subscription import QUEUE_MESSAGES
from streamwsf.ward.messages import Message

_DECODER = msgspec.msgpack.Decoder(Message)


class Contact(NamedTuple):
    """How to reach a worker."""

    endpoint: str
    key: bytes
    host: str


class Link:
    """Neither end ever waits. What the other end is too far behind to take is dropped."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self.socket = context.socket(zmq.DEALER)
        self.socket.set(zmq.SNDHWM, QUEUE_MESSAGES)
        self.socket.set(zmq.RCVHWM, QUEUE_MESSAGES)

    def listen(self, address: str, ward_key: bytes) -> tuple[str, bytes]:
        """Admit the ward alone, on a free port of this IP address. Returns the endpoint and this end's public key."""
        public, secret = zmq.curve_keypair()
        secure_server(self.socket, ServerKeys(secret, frozenset([ward_key])), Events("An actor"))
        host = f"[{address}]" if ":" in address else address
        return endpoints.bind(self.socket, f"tcp://{host}:*"), public

    def connect(self, contact: Contact, secret: bytes) -> None:
        secure_client(self.socket, ClientKeys(secret, contact.key))
        endpoints.connect(self.socket, contact.endpoint)

    def send(self, message: Message) -> bool:
        try:
            self.socket.send(msgspec.msgpack.encode(message), zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True

    def receive(self) -> Message | None:
        try:
            message: Message = _DECODER.decode(self.socket.recv(zmq.DONTWAIT))
        except zmq.Again:
            return None
        return message

    def close(self, linger_ms: int = 0) -> None:
        self.socket.close(linger_ms)
