"""Files, caches, threads, progress and parallel trials."""
