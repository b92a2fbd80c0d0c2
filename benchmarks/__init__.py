"""Benchmarks: each is run as ``python -m benchmarks.<name>`` and prints Markdown tables."""
