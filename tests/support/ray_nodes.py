"""Two Ray nodes on loopback. Prints the head's address, kills the other node at a line of input, ends with the input.

Start it with the variables of `local_environment`.
"""

import importlib
import os
import sys
from contextlib import suppress
from pathlib import Path

if __name__ == "__main__":
    assert (Path.home() / "ray_bootstrap_config.yaml").exists()
    assert os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == os.environ["RAY_USAGE_STATS_ENABLED"] == "0"
    from ray.cluster_utils import Cluster

    psutil = importlib.import_module("psutil")  # Ray brings it along.

    cluster = Cluster(initialize_head=True, head_node_args={"include_dashboard": False, "wait": False})
    try:
        doomed = cluster.add_node(wait=False)
        cluster.wait_for_nodes(timeout=240)
        print("ready", cluster.address, doomed.node_id, flush=True)
        if sys.stdin.readline():
            # The actors go at the same moment, as they do when a machine loses power.
            raylet = psutil.Process(doomed.all_processes["raylet"][0].process.pid)
            for process in (raylet, *raylet.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            cluster.remove_node(doomed, allow_graceful=False)
            sys.stdin.read()
    finally:
        cluster.shutdown()
