"""Importing this package teaches PINT's `get_model` to read BINARY THREEBODY."""

from timing3body.plugin.builder import install
from timing3body.plugin.component import BinaryThreeBody

install()

__all__ = ["BinaryThreeBody"]
