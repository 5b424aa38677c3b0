"""Outlying and influential clusters of a Cox fit. Start at `_diagnose` or `_leave_out`."""
