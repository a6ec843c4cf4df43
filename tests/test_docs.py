"""The manual's examples run, page by page in an empty folder, and its links lead somewhere.

A toml or csv block whose first line is `# NAME` is written to that file. In a sh block, each line that starts with
`adtopt` is run. The python blocks of a page share their variables. A text block right after commands shows what they
print, or a part of it.
"""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import adtopt
from adtopt.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs" / "recipes.md"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n", flags=re.MULTILINE | re.DOTALL)
PARALLEL = ("sweep", "simulate", "reproduce", "compare")  # give the same in one process, which saves starting others

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run(line, capsys):
    """What the command prints."""
    _, *words = shlex.split(line, comments=True)
    words, saved = (words[:-2], words[-1]) if ">" in words else (words, None)
    capsys.readouterr()
    code = main([*words, "--workers", "1"] if words[0] in PARALLEL else words)
    printed = capsys.readouterr()
    assert code == 0, f"{line}\n{printed.err}"
    if saved:
        Path(saved).write_text(printed.out, encoding="utf-8")
    return printed.out


def words_of(text):
    """Without the layout (rules, and the widths of columns and lines), and without digits that vary by machine."""
    text = re.sub(r"\d+\.?\d*", lambda number: f"{float(number[0]):.4g}", text)
    return " ".join(word for word in text.split() if not re.fullmatch(r"--+|==+", word))


@each_page
@pytest.mark.usefixtures("runs_in_this_process")
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, variables = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    printed, end = "", 0
    for block in BLOCK.finditer(text):
        language, body = block.groups()
        if language == "text" and printed and not text[end : block.start()].strip():
            for part in body.split("\n\n"):
                assert words_of(part) in words_of(printed)
        printed, end = "", block.end()
        if language in ("toml", "csv") and (name := re.match(rf"# ([\w-]+\.{language})\n", body)):
            Path(name[1]).write_text(body, encoding="utf-8")
        elif language == "sh":
            printed = "".join(run(line, capsys) for line in body.splitlines() if line.startswith("adtopt "))
        elif language == "python":
            above = "\n" * text.count("\n", 0, block.start(2))  # so that a traceback has the page's line numbers
            exec(compile(above + body, str(page), "exec"), variables)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


@each_page
def test_relative_links_resolve(page):
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    readme, *pages = PAGES
    assert {ROOT / link.partition("#")[0] for link in links(readme)} >= set(pages)


def test_the_readme_shows_all_that_the_demo_prints(capsys):
    command, shown = (block[2] for block in list(BLOCK.finditer(PAGES[0].read_text(encoding="utf-8")))[1:3])
    assert command.strip() in (ROOT / "Makefile").read_text(encoding="utf-8")
    assert words_of(shown) == words_of(run(command, capsys))
    assert not re.search("Warning|Note", shown)


def test_the_recipes_that_change_a_table_of_the_first_one_work():
    first, *changes = (block[2] for block in BLOCK.finditer(RECIPES.read_text(encoding="utf-8")) if block[1] == "toml")
    sample_size, second_stage = (tomllib.loads(first) | tomllib.loads(change) for change in changes[:2])
    del sample_size["design"]["total_units"]
    assert 1.19 < adtopt.solve(sample_size).interval.factor <= 1.2
    assert len(adtopt.solve(second_stage).plan.groups) == 1
