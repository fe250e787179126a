import functools
import importlib.util
import json
import os
import signal
import socket
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import zmq.auth
from ward_rig import FS, RAY_DEADLINE_S, devices, listening, two_nodes, ward_process

from streamwsf import State
from streamwsf.io.curve import ClientKeys


@pytest.fixture(autouse=True)
def _ray(unavailable, compiled):
    if importlib.util.find_spec("ray") is None:
        unavailable("needs the extra `ward`")


@pytest.fixture
def wait_for(wait_for):
    return functools.partial(wait_for, deadline_s=RAY_DEADLINE_S)


def niceness_of_actors(root):
    actors = []
    for process in psutil.Process(root).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            actors += [process.nice()] if "ray::Actor.run" in "".join(process.cmdline()) else []
    return set(actors)


def test_the_beds_of_a_killed_node_publish_again_and_the_others_miss_nothing(tmp_path, endpoint, wait_for):
    names = ["a", "b", "c", "d"]
    with two_nodes() as nodes, devices(names) as device, listening(endpoint) as heard:
        settings = f'zmq = "{endpoint}"\n[ward]\naddress = "{nodes.address}"\ncheckpoint_s = 1'
        with ward_process(tmp_path, settings, device, names, nodes.environment) as ward:
            wait_for(lambda: ward.running() and all(heard.first_sample(name) for name in names))
            assert niceness_of_actors(nodes.process.pid) == {os.nice(0)}
            wait_for(lambda: all(heard.first(name, State.LOCKED) for name in names))
            moved, locked_at = ward.beds_on(nodes.doomed), max(heard.first(name, State.LOCKED) for name in names)
            nodes.kill_one()
            wait_for(lambda: all(heard.first(name, State.NO_SIGNAL, locked_at) for name in moved))
            told_at = max(heard.first(name, State.NO_SIGNAL, locked_at) for name in moved)
            wait_for(lambda: all(heard.first(name, State.LOCKED, told_at) for name in moved))
        assert ward.process.returncode == 0, ward.log()
        wait_for(lambda: all(heard.all(name, "model").samples[-1, 3] == State.NO_SIGNAL for name in names))

    assert len(moved) == 2
    for name in names:
        denoised, model = heard.all(name, "denoised"), heard.all(name, "model")
        np.testing.assert_allclose(np.diff(denoised.times), 1 / FS, rtol=1e-6)
        assert (np.diff(model.times) > 0).all()
        runs, numbers = zip(*heard.numbers[name, "denoised"], strict=True)
        assert len(set(runs)) == 1
        assert set(np.diff(numbers)) == {1}
        gap = denoised.times[np.isnan(denoised.samples[:, 0])]
        assert (len(gap) > 0) == (name in moved) == (f"{name}: going on from its checkpoint" in ward.log())
        received = heard.all(name, "raw").times
        assert np.isin(denoised.times[np.isfinite(denoised.samples[:, 0])][FS:], received).all()
        if name in moved:
            during = model.samples[(model.times >= gap[0]) & (model.times <= gap[-1])]
            assert set(during[:, 3]) == {State.NO_SIGNAL}
            assert np.isnan(during[:, 1]).all()


def in_session(session):
    """The processes of a session that are still running."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, _, own, *_ = path.read_text().rpartition(")")[2].split()
            found += [path.parent.name] if int(own) == session and state != "Z" else []
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_local_ward_serves_curve_and_the_dashboard_and_ctrl_c_leaves_nothing(tmp_path, endpoint, wait_for):
    (server, _), (_, client) = (zmq.auth.create_certificates(tmp_path, name) for name in ("ward", "nurse"))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = f'zmq = "{endpoint}"\nzmq_key = "ward.key_secret"\nzmq_allow = ["nurse.key"]\ndashboard = {port}'
    (long := tmp_path / ("T" * 48)).mkdir()  # As on macOS, too long for Ray's sockets.
    with (
        devices(["a"]) as device,
        listening(endpoint, ClientKeys.read(client, server)) as nurse,
        listening(endpoint) as stranger,
        ward_process(tmp_path, settings, device, ["a"], os.environ | {"TMPDIR": str(long)}) as ward,
    ):
        wait_for(lambda: ward.running() and nurse.first_sample("a") and "a" in nurse.shapes)
        assert niceness_of_actors(ward.process.pid) == {os.nice(0)}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{port}/api/streams", timeout=30) as response:
            assert '"ECG"' in json.dumps(json.load(response))
        assert len(in_session(ward.process.pid)) > 3
        os.killpg(ward.process.pid, signal.SIGINT)  # As a terminal does.
        assert ward.process.wait(RAY_DEADLINE_S) == 0, ward.log()
        wait_for(lambda: not in_session(ward.process.pid))
        wait_for(lambda: bool(nurse.all("a", "denoised").times[-1] == nurse.all("a", "raw").times[-1]))
    assert not stranger.chunks
    assert "Traceback" not in ward.log()
