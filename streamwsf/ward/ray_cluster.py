"""Starting and watching workers as Ray actors."""

import importlib.util
import logging
import os
import queue
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from streamwsf.errors import InputError
from streamwsf.ward.actor import Actor
from streamwsf.ward.cluster import Launch, Node
from streamwsf.ward.confinement import confined

log = logging.getLogger(__name__)

_POLL_S = 0.1
_NODES_EVERY_S = 1.0
_PATIENCE_S = 5.0
# Ray lowers its workers' priority, as suits batch jobs. Live beds would then starve behind any busy process.
_RUNTIME_ENV = {"env_vars": {"RAY_worker_niceness": "0"}}
_OBJECT_STORE_BYTES = 80 * 2**20  # About the least that Ray allows. The ward puts nothing there.


def require_ray() -> None:
    if importlib.util.find_spec("ray") is None:
        raise InputError("A ward needs the extra `ward`. In the checkout, run: pip install '.[ward]'")


@contextmanager
def open_cluster(address: str | None) -> Iterator["RayCluster"]:
    """Join the cluster at `address`, or start one on loopback. Whatever was started ends on leaving."""
    if address not in (None, "auto"):
        _knock(str(address))
    log.info("Starting a local Ray cluster." if address is None else f"Joining the Ray cluster at {address}.")
    with confined(address):
        import ray

        local = {"include_dashboard": False, "object_store_memory": _OBJECT_STORE_BYTES} if address is None else {}
        on_sigterm = signal.getsignal(signal.SIGTERM)
        try:
            try:
                ray.init(address or "local", logging_level=logging.ERROR, log_to_driver=False, **local)
            except Exception as error:  # A start that times out raises a bare Exception.
                raise InputError(f"Ray could not be started or joined. See docs/ward.md. {error}") from None
            finally:
                signal.signal(signal.SIGTERM, on_sigterm)  # Ray's own handler would exit without flushing.
            cluster = RayCluster(ray)
            try:
                yield cluster
                if cluster.gave_up:
                    raise InputError("The Ray head was lost. Start the cluster again, then the ward.")
            finally:
                cluster.close()
        finally:
            ray.shutdown()


def _knock(address: str) -> None:
    """Name a wrong address at once, rather than leave Ray to retry it."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host, int(port)), _PATIENCE_S).close()
    except (OSError, OverflowError, UnicodeError) as error:
        raise InputError(
            f"No Ray head answers at {address}: {error}. Start it, correct `address`, or leave that out for a local "
            "cluster."
        ) from None


class RayCluster:
    """Any call to Ray may hang while the head is away, so a thread of its own makes them all."""

    def __init__(self, ray: Any) -> None:
        self._ray = ray
        self._actor_class = ray.remote(Actor)
        self._actors: dict[Launch, Any] = {}
        self._calls: dict[Any, Launch] = {}
        self._orders: queue.SimpleQueue[tuple[Callable[[Launch], None], Launch]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self.gave_up = False
        # After this setting's time without its head, Ray ends the process with no chance to flush or to warn anyone.
        self._headless_s = 0.75 * int(os.environ.get("RAY_gcs_rpc_server_reconnect_timeout_s", "60"))  # noqa: SIM112
        self._list_nodes()
        self._thread = threading.Thread(target=self._run, name="ray", daemon=True)
        self._thread.start()

    def nodes(self) -> Sequence[Node]:
        return self._nodes

    def start(self, launch: Launch) -> None:
        self._orders.put((self._start, launch))

    def kill(self, launch: Launch) -> None:
        self._orders.put((self._kill, launch))

    def lost_head(self) -> bool:
        """True once the head has been away for so long that the ward must stop while it still can."""
        if not self.gave_up and time.monotonic() - self._listed_at > self._headless_s:
            self.gave_up = True
            log.error("The Ray head has not answered for %.0f s. Stopping.", self._headless_s)
        return self.gave_up

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_PATIENCE_S)

    def _run(self) -> None:
        while not (self._closing.wait(_POLL_S) and self._orders.empty()):
            try:
                while not self._orders.empty():
                    order, launch = self._orders.get()
                    try:
                        order(launch)
                    except Exception as error:
                        launch.error = _reason(error)
                self._collect()
                if time.monotonic() - self._listed_at > _NODES_EVERY_S:
                    self._list_nodes()
            except Exception as error:
                log.warning("Ray does not answer, so beds cannot be moved. %s", _reason(error))
                self._closing.wait(_PATIENCE_S)

    def _list_nodes(self) -> None:
        self._nodes = [
            Node(node["NodeID"], node["NodeManagerAddress"], node["Resources"]["CPU"])
            for node in self._ray.nodes()
            if node["Alive"] and node["Resources"].get("CPU")
        ]
        self._listed_at = time.monotonic()

    def _start(self, launch: Launch) -> None:
        here = self._ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy(launch.node.id, soft=False)
        # No CPU is reserved: a full node must still take the beds of a dead one.
        placed = self._actor_class.options(num_cpus=0, scheduling_strategy=here, runtime_env=_RUNTIME_ENV)
        actor = self._actors[launch] = placed.remote()
        parts = [part.value for part in launch.parts]  # Plain text, which any release can read and then refuse.
        self._calls[actor.open.remote(version("streamwsf"), launch.node.address, launch.ward_key, parts)] = launch

    def _kill(self, launch: Launch) -> None:
        self._calls = {call: other for call, other in self._calls.items() if other is not launch}
        if (actor := self._actors.pop(launch, None)) is not None:
            self._ray.kill(actor)

    def _collect(self) -> None:
        for call in (
            self._ray.wait(list(self._calls), num_returns=len(self._calls), timeout=0)[0] if self._calls else ()
        ):
            launch = self._calls.pop(call)
            try:
                result = self._ray.get(call)
            except self._ray.exceptions.RayError as error:
                launch.error = _reason(error)
                continue
            if launch.contact is None:
                self._calls[self._actors[launch].run.remote()] = launch
                launch.contact = result


def _reason(error: Exception) -> str:
    """One line of one of Ray's long messages. Where it quotes a traceback, the cause comes last."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return lines[-1 if any(line.lstrip().startswith('File "') for line in lines) else 0]
