"""Speed measurements and long studies. Run them with `python -m benchmarks [NAME...]`."""
