"""Find companions in the residuals, and limit those that are not found."""

from fitters.searching.run import SearchResult, search

__all__ = ["SearchResult", "search"]
