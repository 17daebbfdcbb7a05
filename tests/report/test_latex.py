"""Users' text stays text in a LaTeX table, and a long table stays on its pages."""

import pytest

from phylink.report import latex
from phylink.report.page import Table


@pytest.mark.parametrize(("text", "written"), [("d²", r"d${}^{\textrm{2}}$"), ("a--b", "a-{}-b"), ("a–b", "a--b")])
def test_text_keeps_its_meaning(text, written):
    assert written in latex.table(Table("Title", ["name"], [[text]]), "name")


def test_a_long_table_goes_on_in_another():
    rows = [[f"row {index}"] for index in range(48)]
    pages = latex.table(Table("Title", ["row"], rows), "name").split(r"\end{table*}")
    assert [page.count("row ") - 1 for page in pages[:-1]] == [20, 20, 8]
    assert [page.count(r"\label{tab:name}") for page in pages[:-1]] == [1, 0, 0]


def test_a_files_name_cannot_break_out_of_the_label():
    assert r"\label{tab:roc_2-input-x-}" in latex.table(Table("Title", ["name"], [["a"]]), r"roc_2}\input{x%")
