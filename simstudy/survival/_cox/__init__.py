"""Cox's model with a shared frailty. Start at `_fit`."""
