"""Write the manual's table of parameters from the code's: `make docs`."""

import re
from pathlib import Path

from timing3body.parameters import DYNAMICS_NAMES, MOST_FREQUENCY_DERIVATIVES, PARAMETERS

PAGE = Path(__file__).parents[1] / "docs" / "conventions.md"


def updated_page():
    lines = ["| keyword | meaning | unit | belongs to | dynamics |", "|---|---|---|---|---|"]
    for row in PARAMETERS.values():
        names = ", ".join(f"`{name}`" for name in (row.keyword, *row.aliases))
        meaning, unit = row.meaning, row.unit
        if row.keyword == "FB1":
            names = f"`FB1` to `FB{MOST_FREQUENCY_DERIVATIVES}`"
            meaning, unit = "derivative n of 1/PB", "1 / s^(n+1)"
        elif row.keyword.startswith("FB"):
            continue
        dynamics = "all" if row.dynamics == DYNAMICS_NAMES else ", ".join(row.dynamics)
        lines.append(f"| {names} | {meaning} | {unit} | the {row.scope} | {dynamics} |")
    table = "\n".join(lines)
    pattern = re.compile(r"(<!-- parameters.*?-->).*?(<!-- end -->)", re.DOTALL)
    page, count = pattern.subn(rf"\1\n\n{table}\n\n\2", PAGE.read_text("utf-8"))
    assert count == 1
    return page


if __name__ == "__main__":
    PAGE.write_text(updated_page(), "utf-8")
