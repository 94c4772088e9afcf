import doctest
import re
import runpy
import sys
from pathlib import Path

import pytest

import penreg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL) for page in PAGES
}


@pytest.mark.parametrize("page", [page for page, blocks in EXAMPLES.items() if blocks])
def test_the_examples_run(page):
    scope = {}
    exec("\n".join(EXAMPLES[page]), scope)
    assert "found" in scope if page == "thresholding.md" else scope["res"].converged


@pytest.mark.parametrize("name", penreg.__all__)
def test_public_names_are_documented(name):
    public = getattr(penreg, name)
    assert f"`{name}`" in (ROOT / "docs" / "reference.md").read_text()
    assert public.__doc__
    assert doctest.testmod(sys.modules[public.__module__]).failed == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./]+\.md)", page.read_text()):
            assert (page.parent / target).exists()


def test_the_demo_prints_a_summary(capsys):
    runpy.run_path(ROOT / "examples" / "demo.py")
    assert "rate_marriage" in capsys.readouterr().out
