"""From a `JobLog` to distributions, classes and the pattern of demand."""
