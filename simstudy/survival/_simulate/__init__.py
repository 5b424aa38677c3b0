"""Drawing clustered survival data. Start at `_draw`."""
