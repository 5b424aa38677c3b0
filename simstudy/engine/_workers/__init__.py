"""Getting chunks to worker processes, here or on a cluster, and their rows back."""
