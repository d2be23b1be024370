"""How a result shows itself in a notebook, or when printed."""

from os import PathLike
from typing import Any


class Displayable:
    """The report package imports the results, so they can import it only when they are shown."""

    def __init_subclass__(cls) -> None:
        # IPython would otherwise find the dataclass's own repr first, and print every array.
        cls._repr_pretty_ = Displayable._repr_pretty_  # type: ignore[method-assign]

    def __str__(self) -> str:
        from fitters.report import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from fitters.report import as_html

        return as_html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files that `--out` writes."""
        from fitters.report import save

        save(self, folder)
