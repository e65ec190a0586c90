"""A kernel that a reader has edited is noted in the chapter; only the book's build refuses it."""

import pytest
from support.record_check import as_derived

from pegp.errors import PegpError


def test_an_edited_kernel_is_a_notice_for_a_reader(monkeypatch):
    said = []
    monkeypatch.setattr("support.record_check.say", said.append)
    monkeypatch.delenv("PEGP_CHECK_RECORD")
    as_derived("LWR kernel", True)
    as_derived("ARZ kernel", False)
    assert len(said) == 1 and "ARZ kernel is no longer" in said[0]


def test_an_edited_kernel_stops_the_books_build(monkeypatch):
    monkeypatch.setenv("PEGP_CHECK_RECORD", "1")
    with pytest.raises(PegpError, match="ARZ kernel is no longer"):
        as_derived("ARZ kernel", False)
