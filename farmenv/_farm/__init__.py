"""A farm as a record of arrays, and the servers that run jobs by those arrays."""
