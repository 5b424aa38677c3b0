"""What a worker does with one chunk of replicates. Start at `_chunk`."""
