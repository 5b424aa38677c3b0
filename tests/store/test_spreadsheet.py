"""The one guard against formulas, for comparison.csv and for printed CSV."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy.store._spreadsheet import guarded, unguarded


@pytest.mark.parametrize(
    "text", ["=1+1", "+a", "-2+3", "@x", "\t=1", "\rx", " =1", "\xa0-a", "'=1"]
)
def test_what_could_start_a_formula_gets_an_apostrophe(text):
    assert guarded(text) == "'" + text


@pytest.mark.parametrize("text", ["", "a=1", " a", "'a", "-1.50", "+2e-3", "-1,5", "'-1.5"])
def test_numbers_and_plain_text_are_left_alone(text):
    assert guarded(text) == text


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.text("'=+-@ \t1.,ea", max_size=6).filter(lambda text: not text.startswith(" ")))
def test_the_guard_can_be_undone(text):
    assert unguarded(guarded(text)) == text
