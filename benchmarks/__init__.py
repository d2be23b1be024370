"""Speed beside other programs, in one run: `python -m benchmarks [NAME…]`."""
