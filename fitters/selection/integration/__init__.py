"""The scores of the ranking, integrated by sampling in place of Laplace's method."""
