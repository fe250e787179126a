"""What the units count on, with a socket in systemd's place."""

import re
import socket

import pytest

from streamwsf.cli import main

SOURCE = '\n[[source]]\ninput = "zmq:tcp://127.0.0.1:1/a"\n'
UNITS = {"run": "streamwsf@.service", "ward": "streamwsf-ward@.service", "dashboard": "streamwsf-dashboard.service"}


@pytest.fixture(params=["{folder}/notify"])
def manager(request, tmp_path, name, monkeypatch):
    address = request.param.format(folder=".", name=name)
    monkeypatch.chdir(tmp_path)  # Its full path may be too long for a socket.
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address.replace("@", "\0"))
        listener.setblocking(False)
        yield listener


@pytest.fixture
def restarts(services):
    """Whether a command's unit would start it again, after running it."""

    def run(command, *arguments):
        unit = (services / "systemd" / UNITS[command]).read_text()
        assert "Type=notify\n" in unit
        status = main([command, *map(str, arguments)])
        assert status != 0
        return str(status) not in re.search("RestartPreventExitStatus=(.*)", unit)[1].split()

    return run


@pytest.mark.parametrize("command", ["run", "ward"])
@pytest.mark.parametrize(
    "text",
    [
        "zqm = 'x'" + SOURCE,
        "lsl = " + SOURCE,
        "zmq = '5556'" + SOURCE,
        "dashboard = 'port'" + SOURCE,
        "zmq = 'tcp://127.0.0.1:*'\nzmq_key = 'absent'\nzmq_allow = ['absent']" + SOURCE,
    ],
)
def test_wrong_settings_are_not_tried_again(manager, restarts, tmp_path, command, text):
    (tmp_path / "c.toml").write_text(text)
    assert not restarts(command, "--config", "c.toml")
    with pytest.raises(BlockingIOError):
        manager.recv(100)


def test_a_port_in_use_is_tried_again_and_a_missing_token_is_not(manager, restarts, monkeypatch):
    monkeypatch.delenv("STREAMWSF_TOKEN", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert restarts("run", "zmq:tcp://127.0.0.1:1/a", "--zmq", f"tcp://127.0.0.1:{port}")
        assert restarts("dashboard", "tcp://127.0.0.1:1", "--listen", port)
    assert not restarts("dashboard", "tcp://127.0.0.1:1", "--listen", "192.0.2.1:8640")


@pytest.mark.parametrize("manager", ["{folder}/notify", "@{name}"], indirect=True)
def test_the_loop_says_that_it_is_ready_and_then_feeds_the_watchdog(manager, compiled, monkeypatch):
    monkeypatch.setattr("streamwsf.cli.systemd._BEAT_S", 0.0)
    assert main(["run", "zmq:tcp://127.0.0.1:1/a", "--seconds", "0.3"]) == 0
    assert [manager.recv(100), manager.recv(100)] == [b"READY=1\nWATCHDOG=1", b"WATCHDOG=1"]
