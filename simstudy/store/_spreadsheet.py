"""Keeping text as text in a CSV file that a spreadsheet opens."""

import re

# A spreadsheet runs a cell that starts like this, unless it is a number with either decimal mark.
# Text that already has apostrophes before such a start gets one more, so that it can be undone.
_FORMULA = re.compile(r"(?!'*[-+][\d.,]+(?:[eE][-+]?\d+)?\Z)(?:'*[-+=@\t\r]|\s+[-+=@])")


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """Undo `guarded`, for text that did not start with a space."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
