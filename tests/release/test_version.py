"""The version is set in `timing3body/__init__.py`. The files that must repeat it agree."""

import re
from pathlib import Path

from timing3body import __version__

ROOT = Path(__file__).parents[2]


def test_the_citation_has_the_version():
    citation = (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [__version__]


def test_the_changelog_begins_with_the_version():
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert re.findall(r"^## (.*)", changelog, re.MULTILINE)[0] == __version__
