"""`check` and `solve`: the paper's results, applied to a whole network with its faults."""
