from contextlib import closing
from types import SimpleNamespace

from streamwsf.ward.cluster import Node
from streamwsf.ward.ray_cluster import RayCluster


def test_only_live_nodes_with_cpus_are_used_and_a_lost_head_is_noticed(monkeypatch, wait_for, caplog):
    monkeypatch.setenv("RAY_gcs_rpc_server_reconnect_timeout_s", "1")
    answers = [
        [
            {"NodeID": name, "NodeManagerAddress": "127.0.0.1", "Alive": alive, "Resources": resources}
            for name, alive, resources in [("head", True, {}), ("dead", False, {"CPU": 2}), ("good", True, {"CPU": 2})]
        ]
    ]
    with closing(RayCluster(SimpleNamespace(remote=lambda actor: actor, nodes=answers.pop))) as cluster:
        assert cluster.nodes() == [Node("good", "127.0.0.1", 2)]
        wait_for(cluster.lost_head)
    assert "The Ray head has not answered" in caplog.text
