"""From a column's cells to numbers, durations and times. What cannot be read becomes null."""
