"""The environment that keeps Ray from talking to anything that the user did not name."""

import os
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs

from streamwsf.errors import InputError
from streamwsf.io.lsl import library

_ALWAYS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_AUTO_CONNECT": "0"}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # Otherwise Ray replaces 127.0.0.1 with a detected address.
_PATIENT = {"RAY_gcs_server_port_wait_time_s": "120"}  # Ray's 30 s are too few on a busy machine.
# A socket's path may have 103 bytes on macOS. Ray takes up to 68 of them for its session, and our folder 13.
_MOST_PARENT_BYTES = 103 - 68 - 13
_SHORT_PARENTS = ("/tmp", "/var/tmp")


def temporary_home() -> tempfile.TemporaryDirectory[str]:
    """A private folder whose path leaves room for Ray's sockets."""
    for parent in (tempfile.gettempdir(), *_SHORT_PARENTS):
        if sys.platform == "win32" or len(os.fsencode(parent)) <= _MOST_PARENT_BYTES:
            with suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="ward", dir=parent, ignore_cleanup_errors=True)
    raise InputError(f"Ray needs a short path. Set TMPDIR to a writable one of {_MOST_PARENT_BYTES} bytes or fewer.")


def local_environment(home: Path) -> dict[str, str]:
    """Make `home` the home folder of a cluster on this machine, and return the variables to start it with."""
    # Without this file Ray queries cloud metadata addresses, even with usage statistics off.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    # What the actors would have found in the real home folder.
    kept = {
        "NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("streamwsf"),
        "PYTHONUSERBASE": site.getuserbase(),
    }
    if (lsl := library.users_configuration()) is not None:
        kept["LSLAPICFG"] = str(lsl.absolute())
    kept |= {name: os.environ.get(name, value) for name, value in _PATIENT.items()}
    # Windows takes the home folder from USERPROFILE.
    return _ALWAYS | _LOOPBACK | kept | dict.fromkeys(("HOME", "USERPROFILE", "RAY_TMPDIR"), str(home))


@contextmanager
def confined(address: str | None) -> Iterator[None]:
    """Import and start Ray inside this. `address` is that of the cluster to join, or None for a local one."""
    with ExitStack() as stack:
        if address is None:
            home = stack.enter_context(temporary_home())
            changes = local_environment(Path(home))
        else:
            changes = _ALWAYS | (_LOOPBACK if address.startswith(("127.", "localhost:")) else {})
        before = {name: os.environ.get(name) for name in changes}
        os.environ.update(changes)
        try:
            yield
        finally:
            for name, value in before.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value
