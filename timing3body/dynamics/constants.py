"""The constants that a kernel needs, in one array, from which it takes them by name."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from timing3body.numerics import Array
from timing3body.orbits import ConstantName


def by_body(**columns: Array) -> dict[ConstantName, Array]:
    """Name each column of these arrays, whose shape is (batch, bodies)."""
    return {
        (name, body): column
        for name, array in columns.items()
        for body, column in enumerate(array.T)
    }


def stacked(constants: Mapping[ConstantName, Array]) -> Array:
    """One array of shape (batch, constants), in the order of the names."""
    return np.array(list(constants.values())).T


class Constants:
    """The constants inside a kernel. `read` makes the number at a given place in the array."""

    def __init__(self, names: tuple[ConstantName, ...], read: Callable[[int], Any]) -> None:
        self._numbers = {name: read(place) for place, name in enumerate(names)}

    def each(self, name: str) -> Array:
        """One constant of all the bodies."""
        return np.array([n for (key, _), n in self._numbers.items() if key == name], object)

    def of(self, body: int | None) -> dict[str, Any]:
        """All the constants of one body, or with None those of the whole system."""
        return {name: number for (name, owner), number in self._numbers.items() if owner == body}
