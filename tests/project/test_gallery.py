"""Each script of the gallery runs, and its page shows today's code and output."""

import re

import pytest
from project import gallery


@pytest.mark.slow
@pytest.mark.parametrize("script", gallery.SCRIPTS, ids=lambda script: script.stem)
def test_the_page_shows_the_script_and_what_it_prints(script):
    if script.stem in ("barycenter", "group_lasso"):
        pytest.importorskip(f"prwkit_{script.stem}")
    printed, figure = gallery.run(script)

    def without_numbers(page):
        shown, _, output = page.partition("It prints:")
        return shown, re.sub(r"[-\d.,e+\s]+", " ", output)

    assert figure.axes
    stored = gallery.page_path(script).read_text(encoding="utf-8")
    assert without_numbers(stored) == without_numbers(gallery.page(script, printed)), "run nox -s gallery"
