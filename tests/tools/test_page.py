"""One notebook as one page that stands alone."""

import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_markdown_cell

from scdesign_tools.page import single_page
from tests.tools.outputs import picture, showing
from tests.tools.tiny import save

pytestmark = pytest.mark.slow


def report(folder, *cells):
    page = single_page(save(folder / "a.ipynb", "", *cells), folder)
    return BeautifulSoup(page, "html.parser").body


def test_each_figure_has_its_own_alt_text(tmp_path):
    one = showing("draw()", picture(0), alt='A "gap" < 0.')
    several = showing("draw()", picture(1), picture(2), picture(3), alt=["First.", "Second."])
    *described, beyond = (image["alt"] for image in report(tmp_path, one, several).select("img"))
    assert described == ['A "gap" < 0.', "First.", "Second."]
    assert "First" not in beyond


def test_a_lesson_keeps_its_solutions_and_hidden_checks_to_itself(tmp_path):
    tags = ("solution", "hidden-check", "remove-cell", "check", "answer")
    cells = (showing("secret", {"text/markdown": f"From {tag}."}, tags=[tag]) for tag in tags)
    text = report(tmp_path, *cells).text
    assert [tag for tag in tags if f"From {tag}." in text] == ["check", "answer"]
    assert "secret" not in text


def test_the_page_needs_no_other_file(tmp_path):
    (tmp_path / "a.png").write_bytes(b"picture")
    prose = "![A plot](a.png) [Next](b.ipynb) [Paper](https://example.invalid) $w_j < 1$"
    body = report(tmp_path, new_markdown_cell(prose))
    assert body.img["src"].startswith("data:image/png")
    assert [link.text for link in body.select("p a")] == ["Paper"]
    assert "Next" in body.text
    assert body.select("math msub")
