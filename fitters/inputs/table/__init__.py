"""Tables of barycentric residuals."""
