"""The benchmarks, and the servers and load that they need."""
