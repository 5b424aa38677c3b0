"""Read tables as people save them: the clean result, or a message that names the cause."""

from simstudy._datafile._cohort import Cohort, read_cohort
from simstudy._datafile._numbers import to_numbers
from simstudy._datafile._read import read_table, read_text_table
from simstudy._datafile._table import OR_MISSING, DataFile, ReadOptions

__all__ = [
    "OR_MISSING",
    "Cohort",
    "DataFile",
    "ReadOptions",
    "read_cohort",
    "read_table",
    "read_text_table",
    "to_numbers",
]
