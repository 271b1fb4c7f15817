"""The benchmark: suites, their runs, the statistics and the report."""
