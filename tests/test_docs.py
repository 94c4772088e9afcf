import doctest
import json
import re
import runpy
from pathlib import Path
from unittest import mock

import matplotlib
import pytest
from matplotlib import pyplot

from docs import build_reference
from penreg import losses, penalties

matplotlib.use("agg")
ROOT = Path(__file__).parent.parent
FILES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("vignettes/*.md")]
PAGES = {file.relative_to(ROOT).as_posix(): file.read_text("utf-8") for file in sorted(FILES)}
NOTEBOOKS = sorted(ROOT.glob("vignettes/*.ipynb"))


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)
    return [text for kind, text in found if language in (kind, None)]


def having(language):
    return [page for page in PAGES if blocks(page, language)]


def without_rounding_errors(text):
    return re.sub(r" +yes \(KKT [^)]+\)", "", text)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("page", having("python"))
def test_the_examples_run_and_print_what_is_shown(page, capsys):
    scope = {"__name__": __name__}
    with mock.patch.dict(losses.BY_NAME), mock.patch.dict(penalties.BY_NAME):
        exec("\n".join(blocks(page, "python")), scope)
    pyplot.close("all")
    assert "found" in scope if "thresholding" in page else scope["res"].converged
    printed = without_rounding_errors(capsys.readouterr().out)
    assert all(without_rounding_errors(text) in printed for text in blocks(page, "text"))


@pytest.mark.parametrize("page", having("pycon"))
def test_the_examples_of_the_reference_run(page):
    for text in blocks(page, "pycon"):
        example = doctest.DocTestParser().get_doctest(text, build_reference.public(), page, page, 0)
        failed, attempted = doctest.DocTestRunner().run(example)
        assert attempted and not failed


def test_every_other_block_is_a_command_that_ci_runs():
    scripts = "".join(file.read_text() for file in (ROOT / ".ci").iterdir())
    for page in PAGES:
        kinds = ("python", "pycon", "text", "sh")
        assert len(blocks(page, None)) == sum(len(blocks(page, kind)) for kind in kinds), page
        assert blocks(page, "python") or not blocks(page, "text"), page
        for line in "".join(blocks(page, "sh")).splitlines():
            assert f"\n{line.partition('#')[0].strip()}" in scripts


def test_the_reference_is_that_of_the_docstrings():
    for file, text in build_reference.pages().items():
        assert file.read_text("utf-8") == text, "Run make reference."
    for name, thing in build_reference.public().items():
        assert thing.__doc__ and f"[`{name}`]" in PAGES["docs/reference.md"]


def test_links_lead_somewhere():
    texts = PAGES | {f"vignettes/{file.name}": file.read_text("utf-8") for file in NOTEBOOKS}
    for page, text in texts.items():
        for target, anchor in re.findall(
            r"\]\(([\w./-]*\.(?:md|ipynb|png)|)(?:#([\w-]+))?\)", text
        ):
            file = (ROOT / page).parent / (target or Path(page).name)
            assert file.exists(), (page, target)
            headings = (
                re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE) if anchor else []
            )
            slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            assert not anchor or anchor in slugs, (page, target, anchor)


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_a_vignette_can_be_read_without_being_run(file):
    cells = [one for one in json.loads(file.read_text("utf-8"))["cells"] if "outputs" in one]
    assert all(cell["execution_count"] for cell in cells) and any(cell["outputs"] for cell in cells)
    assert file.name in PAGES["vignettes/README.md"]


def test_the_demo_prints_a_summary(capsys):
    runpy.run_path(ROOT / "examples" / "demo.py")
    assert "rate_marriage" in capsys.readouterr().out
