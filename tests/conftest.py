import os

import pytest

# Tests run side by side, and nothing here is large enough for threads to pay.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Ray swaps 127.0.0.1 for the machine's network address unless this is set before it is imported.
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"


@pytest.fixture(autouse=True)
def keep_ray_on_this_machine(request, monkeypatch):
    """Even with its statistics off, Ray asks the clouds' metadata servers where it runs unless it finds this file."""
    if hasattr(request.module, "ray"):
        home = request.getfixturevalue("tmp_path_factory").mktemp("home")
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        monkeypatch.setenv("HOME", str(home))
        monkeypatch.setenv("USERPROFILE", str(home))
