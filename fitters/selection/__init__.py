"""One ranking of whole hypotheses: each is scored by its evidence, and moves lead between them."""
