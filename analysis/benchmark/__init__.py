"""Side-by-side measurements for docs/benchmarks.md. Each part returns Markdown."""
