"""Sphinx's settings. The source folder is the project's, so that links hold in both forms."""

import re
from typing import Any

from timing3body import __version__

project, release = "timing3body", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst", "tests/*/README.md"]
html_theme, html_title, html_show_copyright = "furo", project, False
default_role = "literal"
myst_heading_anchors = 4
autodoc_default_options = {"members": True, "undoc-members": True, "show-inheritance": True}
autodoc_member_order = "bysource"


def _with_contents(_: Any, name: str, source: list[str]) -> None:
    """The sidebar follows the README's table of pages."""
    if name == root_doc:
        pages = re.findall(r"\]\((docs/\w+|CHANGELOG)\.\w+\)", source[0].partition("## Manual")[2])
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```", ""])
    elif name.startswith("tests/"):
        source[0] = "---\norphan: true\n---\n" + source[0]


def setup(app: Any) -> None:
    app.connect("source-read", _with_contents)
