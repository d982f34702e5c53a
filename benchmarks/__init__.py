"""The speed and memory targets. `python -m benchmarks [NAME ...]` measures them."""
