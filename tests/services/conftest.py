"""The service, started by its units' own command lines, on a device that sends in real time."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from string import Template
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

FS, RATE_PER_MINUTE = 250, 72


@pytest.fixture(scope="session")
def services():
    return Path(__file__).resolve().parents[2] / "services"


@pytest.fixture
def tool(unavailable):
    """Runs a system tool, which must succeed, and returns all that it printed."""

    def run(program, *arguments):
        if shutil.which(program) is None:
            unavailable(f"needs {program}, which .ci/run installs")
        result = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, timeout=60)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    return run


@pytest.fixture
def start_unit(services, python, wait_for, tmp_path):
    """Runs a unit's command, with tmp_path for /etc/streamwsf. Returns the process and its dashboard's URL."""

    def start(unit, **variables):
        command = re.findall(r"^ExecStart=\S+ (.+)", (services / "systemd" / unit).read_text(), re.MULTILINE)[-1]
        words = [word.replace("/etc/streamwsf/%i", str(tmp_path / "ward")) for word in command.split()]
        log = tmp_path / f"{unit}.log"
        environment = {key: value for key, value in os.environ.items() if key != "STREAMWSF_TOKEN"}
        with log.open("w") as file:
            arguments = [Template(word).substitute(variables) for word in words]
            process = python("-m", "streamwsf", *arguments, stdout=file, stderr=file, env=environment)

        def url():
            assert process.poll() is None, log.read_text()
            return re.search(r"http://127\.0\.0\.1:\d+/", log.read_text())

        return process, wait_for(url)[0]

    return start


def send_ecg(socket, name, stop):
    """Half a minute at once, so that the engines lock, and then in real time. The third lead is off."""
    header = {"version": 1, "run": "a", "fs": FS, "channels": ["II", "V5", "aVR"], "units": ["mV", "µV", ""]}
    rng, count = np.random.default_rng(0), FS // 10
    origin_s = time.monotonic() - 30
    for seq in range(sys.maxsize):
        times = (seq * count + np.arange(count)) / FS
        cycle_s = times % (60 / RATE_PER_MINUTE)
        ecg = np.exp(-(((cycle_s - 0.2) / 0.015) ** 2)) + 0.3 * np.exp(-(((cycle_s - 0.45) / 0.07) ** 2))
        samples = np.outer(ecg + rng.normal(0, 0.02, count), [1, 1000, 0]).astype("<f4")
        meta = json.dumps(header | {"seq": seq, "count": count}).encode()
        socket.send_multipart(
            [f"{name}/raw".encode(), meta, samples.tobytes(), (origin_s + times).astype("<f8").tobytes()]
        )
        if stop.wait(count / FS if seq >= 300 else 0):
            return


@pytest.fixture
def service(request, compiled, start_unit, name, endpoint, zmq_socket, tmp_path):
    device = zmq_socket(zmq.XPUB)
    port = device.bind_to_random_port("tcp://127.0.0.1")
    unit = getattr(request, "param", "streamwsf@.service")
    pooled = "one_patient = true\n" if unit == "record.conf" else ""  # That service has every metric of the rules.
    (tmp_path / "ward.toml").write_text(
        f'lsl = true\nzmq = "{endpoint}"\ndashboard = "0"\n'
        f'[[source]]\ninput = "zmq:tcp://127.0.0.1:{port}/{name}"\nprofile = "ecg"\n'
        f'channels = ["II", "V5", "aVR"]\n{pooled}'
    )
    process, url = start_unit(unit, STATE_DIRECTORY=tmp_path, INVOCATION_ID="first")
    device.recv()
    stop = threading.Event()
    sender = threading.Thread(target=send_ecg, args=(device, name, stop))
    sender.start()
    yield SimpleNamespace(process=process, url=url, fs=FS, rate_per_minute=RATE_PER_MINUTE)
    stop.set()
    sender.join()
