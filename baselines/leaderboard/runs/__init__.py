"""Running one agent on one task: in a worker process, on a cluster, and at most once."""
