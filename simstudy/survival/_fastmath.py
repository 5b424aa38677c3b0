"""How far the compiler may depart from the arithmetic that a kernel spells out.

A kernel that does not set numba's ``fastmath`` takes it from whichever caller is compiled first.
So one whose callers differ in that option must set its own.
"""

# Sums may be regrouped, which lets them vectorise; infinities and NaN keep their meaning.
REGROUP = {"reassoc", "contract"}
