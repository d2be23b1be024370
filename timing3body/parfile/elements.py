"""One orbit's lines, brought to a positive period, axis and eccentricity."""

from collections.abc import Mapping
from decimal import Decimal

from timing3body.parameters import TERM_ROLES, role_of
from timing3body.parfile.lines import Line


def standard_elements(orbit: Mapping[str, Line], suffix: str, notes: list[str]) -> dict[str, Line]:
    """The same delay in standard form. `orbit` maps each keyword, less its suffix, to its line."""
    lines = dict(orbit)
    if frequency := lines.pop("FB0", None):
        if "PB" in lines or frequency.number == 0:
            raise frequency.error(f"expected either PB{suffix} or a nonzero {frequency.keyword}")
        lines["PB"] = frequency.with_value(1 / (86400 * frequency.number), "PB" + suffix)
    first = next(iter(lines.values()))
    if missing := [name + suffix for name in ("PB", "A1") if name not in lines]:
        raise first.error(f"the orbit that starts here lacks {' and '.join(missing)}; add it")

    shape = ("EPS1", "EPS2") if "TASC" in lines else ("ECC", "OM")
    unset = [name for name in shape if name not in lines]
    if len(unset) == 2 or (unset == ["OM"] and lines["ECC"].number == 0):
        notes.append(f"No {' or '.join(name + suffix for name in unset)}: that orbit is circular.")
        lines |= {name: Line(name + suffix, ("0",), first.where) for name in unset}

    def change(name: str, factor: int, offset: Decimal | int = 0) -> None:
        if name in lines:
            value = factor * lines[name].number + offset
            lines[name] = lines[name].with_value(
                (value % 360 + 360) % 360 if name == "OM" else value
            )

    half = abs(lines["PB"].number) / 2
    flipped = [name for name in ("PB", "A1", "ECC") if name in lines and lines[name].number < 0]
    terms = [line.keyword for name, line in lines.items() if role_of(name) in TERM_ROLES]
    if flipped and terms:
        raise lines[flipped[0]].error(
            f"{flipped[0]}{suffix} is negative, which leaves the meaning of {', '.join(terms)} "
            "open; write the orbit with it positive"
        )
    for name in flipped:
        change(name, -1)
        change("OM", -1 if name == "PB" else 1, 180)
        change("T0" if name == "ECC" else "TASC", 1, half)
        change("EPS1", -1 if name == "A1" else 1)
        change("EPS2", -1)
        notes.append(f"{name}{suffix} was negative; the same orbit is written with it positive.")
    return lines
