"""The benchmark against other samplers. benchmarks/README.md gives the method."""
