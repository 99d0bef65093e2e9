"""The manual's examples are run, page by page, in a fresh lab folder.

A `yaml` or `csv` block whose first line is `# PATH` is written there. In a `console` block, lines
that start with `$` are run, and the lines under each must appear in what it prints. `# exits N`
gives another exit code than 0. `python` blocks are run too.
"""

import re
import shlex

import pytest

from tests.support import ROOT, write

PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").glob("*.md")])


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(cli, page):
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"))
    assert all(language for language, _ in blocks), "every block says its language"
    for language, text in blocks:
        if language in ("yaml", "csv") and (path := re.match(r"# (\S+\.\w+)\n", text)):
            write(path[1], text)
        elif language == "python":
            exec(text, {})
        elif language == "console":
            for line, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", text):
                result = cli(*shlex.split(line, comments=True)[1:])
                expected = re.search(r"# exits (\d)", line)
                assert result.code == (int(expected[1]) if expected else 0), (line, result.err)
                for each in shown.splitlines():
                    assert words(each.removesuffix("...")) in words(result.out + result.err), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
