"""Find companions in the residuals, and limit those that are not found."""

from fitters.searching.result import SearchResult
from fitters.searching.search import search

__all__ = ["SearchResult", "search"]
