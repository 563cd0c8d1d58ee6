"""Episodes spread over a real Ray cluster on this machine."""

import importlib.util
import os
import site
import subprocess
import sys

import pytest

from building_env.leaderboard import PolicyError, evaluate
from building_env.leaderboard.scoring.results import TIMINGS


def check_on_a_cluster():
    from ray import is_initialized
    from ray.cluster_utils import Cluster

    head = {"num_cpus": 2, "node_ip_address": "127.0.0.1", "include_dashboard": False, "object_store_memory": 80 << 20}
    cluster = Cluster(initialize_head=True, head_node_args=head)
    try:
        spread = evaluate("cmpc", episodes=3, energy_weight=0.001, ray=cluster.address)
        assert not is_initialized()
        with pytest.raises(PolicyError, match=r"^The policy failed in episode 0, at step 0: ZeroDivisionError"):
            evaluate(lambda _: 1 / 0, episodes=2, ray=cluster.address)
    finally:
        cluster.shutdown()
    here = evaluate("cmpc", episodes=3, energy_weight=0.001)
    for far, near in zip(spread.episodes, here.episodes, strict=True):
        assert far.model_dump(exclude=set(TIMINGS)) == near.model_dump(exclude=set(TIMINGS))


@pytest.mark.skipif(importlib.util.find_spec("ray") is None, reason="needs the ray extra")
@pytest.mark.long
def test_ray_gives_the_same_results_and_the_same_errors(tmp_path):
    """In a new process, since Ray reads its environment on import."""
    # Even with its statistics off, Ray asks the clouds' metadata servers where it runs unless it finds this file.
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")
    environment = {
        **os.environ,
        **dict.fromkeys(("HOME", "USERPROFILE"), str(tmp_path)),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # or else it swaps 127.0.0.1 for the network address, on Linux too
    }
    subprocess.run([sys.executable, __file__], env=environment, check=True)


if __name__ == "__main__":
    check_on_a_cluster()
