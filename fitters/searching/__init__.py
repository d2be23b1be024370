"""Find companions in the residuals, and limit those that are not found."""

from fitters.searching.search import SearchResult, search

__all__ = ["SearchResult", "search"]
