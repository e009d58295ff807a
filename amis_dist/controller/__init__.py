"""The one process that runs Algorithm 1 and writes the store."""
