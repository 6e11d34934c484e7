"""Speed and quality, measured. docs/benchmarks.md has the figures and their method."""
