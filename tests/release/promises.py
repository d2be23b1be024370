"""What the manual and `--help` show, which is all that a release promises."""

import re
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
# The text of docs/api.md gives these to every result that has them.
OF_EVERY_RESULT = {"to_dict", "save", "plot", "to_table", "covariance_table", "notes", "warnings"}
OF_EVERY_RESULT |= {"_repr_html_"}
# These have an attribute for each argument of their constructors.
CONSTRUCTED = ("System", "Companion", "Epochs", "Elements", "RedNoise")


def listed_attributes():
    """The manual's table, as {path: names}. In a path, [] stands for any item."""
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    section = page.partition("\n## Attributes")[2].partition("\n## ")[0]
    listed = {}
    for objects, names in re.findall(r"^\| (`.*?) \| (.*) \|$", section, re.MULTILINE):
        for path in re.findall(r"`(.*?)`", objects):
            members = set(re.findall(r"`(\w+)(?:\(\))?`", names))
            members |= {"__getitem__"} if re.search(r"`\w+\[", names) else set()
            listed[re.sub(r"\[\w+\]", "[]", path)] = members
    return listed


@cache
def _words_in_code():
    pages = (path.read_text("utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    spans = (span for page in pages for span in re.findall(r"```.*?```|`[^`]+`", page, re.DOTALL))
    return {word for span in spans for word in re.findall(r"\w+", span)}


def is_shown(name):
    """Whether the manual has this JSON key, column or file anywhere in its code font."""
    is_hidden_or_numbered = re.search(r"^\.|-\d", name)  # which numbers appear is a result
    return not is_hidden_or_numbered and set(re.findall(r"\w+", name)) <= _words_in_code()
