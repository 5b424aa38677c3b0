"""The isotonic clustered model and its tests. Start at `_fit`."""
