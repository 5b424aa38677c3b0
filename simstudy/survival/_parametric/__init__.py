"""Parametric models with a shared frailty. Start at `_fit`."""
