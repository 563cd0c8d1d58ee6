"""The site, from the repository's own Markdown: sphinx-build -W -c docs . site"""

import re
import shutil
from importlib import import_module
from pathlib import Path
from typing import Any

from building_env import TASK_IDS, __version__
from building_env.leaderboard.report.markdown import board_markdown
from building_env.leaderboard.report.page import board_page
from building_env.leaderboard.report.ranking import read_board
from building_env.registration import REPLACED_BY

project = "building-env"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
default_role = "code"
smartquotes = False

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True  # else a field under "Attributes:" is described twice

html_theme = "furo"
html_title = f"building-env {release}"
html_copy_source = False
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

SIDEBAR = {
    "Start here": ["terms", "tutorials/agent", "tutorials/mpc", "tutorials/building", "scores"],
    "Tasks": ["tasks", *(f"tasks/{task}" for task in TASK_IDS if task not in REPLACED_BY), "calendar", "wrappers"],
    "Replaced tasks": [f"tasks/{task}" for task in REPLACED_BY],
    "Policies": ["baselines", "model", "functional", "training", "live", "leaderboard"],
    "Your own data": ["buildings", "energyplus", "fitting", "weather"],
    "Evidence": ["validation", "performance", "paper"],
    "Reference": ["api", "architecture", "../CONTRIBUTING", "../CHANGELOG"],
}


def complete(app: Any, page: str, source: list[str]) -> None:
    """What only the site has is added here, so that the files read well on their own."""
    if page == root_doc:
        for caption, pages in SIDEBAR.items():
            listed = "\n".join(f"docs/{each}" for each in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{listed}\n```\n"
    elif page == "docs/api":
        for module in map(import_module, re.findall(r"automodule:: (\S+)", source[0])):
            # autodoc overlooks the names that a package loads only when they are first used
            vars(module).update({name: getattr(module, name) for name in module.__all__})
    elif page == "docs/scores":
        link = '<a href="../charts.html">Open that page</a>, or read the same figures below.'
        source[0] += f"\n{link}\n{board_markdown(read_board()).removeprefix('# Leaderboard')}"


def finish(app: Any, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "charts.html").write_text(board_page(read_board()), encoding="utf-8")
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", complete)
    app.connect("build-finished", finish)
