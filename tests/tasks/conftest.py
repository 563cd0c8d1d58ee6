import os
import runpy
from pathlib import Path

import pytest


@pytest.fixture
def tabula():
    """The path of TABULA's table, which is not ours to ship."""
    file = Path(os.environ.get("BUILDING_ENV_TEST_DATA", "absent")) / "stock" / "tabula.csv"
    if not file.is_file():
        pytest.skip("needs TABULA's table")
    return str(file)


@pytest.fixture
def home_stock():
    """The functions of the benchmark that sets drawn homes beside that table."""
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "home_stock.py"))
