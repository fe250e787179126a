"""The environment that keeps Ray from talking to anything that the user did not name."""

import os
import site
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import platformdirs

from streamwsf.io.lsl import library

_ALWAYS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_AUTO_CONNECT": "0"}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # Otherwise Ray replaces 127.0.0.1 with a detected address.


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
    return {**_ALWAYS, **_LOOPBACK, **kept, "HOME": str(home), "RAY_TMPDIR": str(home)}


@contextmanager
def confined(address: str | None) -> Iterator[None]:
    """Import and start Ray inside this. `address` is that of the cluster to join, or None for a local one."""
    with ExitStack() as stack:
        if address is None:
            home = stack.enter_context(tempfile.TemporaryDirectory(prefix="ward", ignore_cleanup_errors=True))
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
