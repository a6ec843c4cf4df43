"""The page's words, the command line and the notebook, without a browser."""

import html
import json
import subprocess
import sys
from dataclasses import replace

import pytest
from answers import HALVES, MARKUP, answer, wiener
from life_tests import life_test

import adtopt
from adtopt.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "problem.json").write_text(json.dumps(wiener()))
    (tmp_path / "plan.json").write_text(json.dumps(HALVES))
    return tmp_path


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("solve problem.json", 0, "Proven optimal"),
        ("evaluate problem.json --plan plan.json", 0, "as efficient as the best"),
        ("fit led-fit", 0, "Residuals"),
        ("simulate problem.json --plan plan.json --runs 40", 0, "Coverage"),
        ("prove share-off --samples 2", 1, "Refuted"),
        ("compare problem.json --solvers auto --workers 1", 0, "Performance profile"),
        ("sweep problem.json design.total_units=20,40 --workers 1", 0, "The best plan along"),
    ],
)
@pytest.mark.usefixtures("runs_in_this_process")
def test_each_command_prints_and_writes(command, code, words, folder, capsys):
    assert main([*command.split(), "--json", "--report", "page.html"]) == code
    assert json.loads(capsys.readouterr().out)["format"] == 1
    page = (folder / "page.html").read_text("utf-8")
    assert words in page and "<svg" in page


@pytest.mark.parametrize(
    ("option", "path", "cause"),
    [
        ("--report", "missing/page.html", "there is no folder missing"),
        ("--report", ".", "give the name of a file"),
        ("--report", "", "give the name of a file"),
        ("--report", "new/", "give the name of a file"),
        ("--report", "page.pdf", "ends in .html"),
        ("--report", "problem.json", "ends in .html"),
        ("--report", "notes", "is not a report"),
        ("--report", "notes/page.html", "there is no folder"),
        ("--report", "x" * 300 + ".html", "cannot write"),
        ("--sheet", "missing/sheet.csv", "there is no folder"),
        ("--sheet", "sheet.xlsx", "ends in .csv"),
        ("--sheet", "notes", "is not a blank sheet"),
    ],
)
def test_a_bad_path_fails_before_the_solve(option, path, cause, folder, capsys, monkeypatch):
    (folder / "notes").write_text("mine")
    monkeypatch.setattr("adtopt.api.solve.solve", lambda *_, **__: pytest.fail("the solve began"))
    assert main(["solve", "problem.json", option, path]) == 2
    assert cause in capsys.readouterr().err
    assert sorted(path.name for path in folder.iterdir()) == ["notes", "plan.json", "problem.json"]


def test_the_result_is_printed_even_if_the_folder_goes_during_the_solve(folder, capsys, monkeypatch):
    result = answer("whole units")
    (folder / "out").mkdir()
    monkeypatch.setattr("adtopt.api.solve.solve", lambda *_, **__: (folder / "out").rmdir() or result)
    assert main(["solve", "problem.json", "--report", "out/page.html"]) == 2
    printed = capsys.readouterr()
    assert "Proven optimal" in printed.out and "cannot write" in printed.err


def test_matplotlib_is_imported_only_for_a_plot_and_opens_no_window(folder):
    """Pyomo imports pyplot whenever Matplotlib is imported, so the test is that pyplot holds no figure."""
    script = (
        "import sys, adtopt.cli\n"
        "adtopt.cli.main(['solve', 'problem.json', '--sheet', 'sheet.csv'])\n"
        "result = adtopt.solve('problem.json'); result._repr_html_()\n"
        "assert not {'matplotlib', 'pandas'} & sys.modules.keys()\n"
        "result.report('page.html')\n"
        "import matplotlib.pyplot as plt; assert not plt.get_fignums()\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("change", "tone", "words"),
    [
        ({}, "proven", "lower by more than 0.001%, which is what optimal means"),
        ({"bound": 50.73389 * (1 - 0.02301)}, "neutral", "lower by more than 2.4%."),
        ({"bound": None}, "neutral", "No lower bound was proven"),
        ({"violations": ("the cost is too high",)}, "failed", "nothing is claimed"),
    ],
)
def test_the_proof_is_told_no_stronger_than_it_is(change, tone, words, monkeypatch):
    result = replace(answer("whole units"), cautions=(), **change)
    monkeypatch.setattr(type(result), "figures", lambda _: {})
    page = result.page()
    assert words in page and f'<main class="{tone}">' in page
    assert ("what optimal means" in page) == (not change)


def test_a_long_uneven_schedule_is_given_whole(monkeypatch):
    monkeypatch.setattr("adtopt.answers.result.Result.figures", lambda _: {})
    times = [i**2 for i in range(1, 16)]
    problem = wiener() | {"design": {"kind": "approximate", "total_units": 40, "times": times}}
    assert ", ".join(map(str, times)) in adtopt.evaluate(problem, HALVES).page()


def test_a_plan_from_data_shows_the_fit_too():
    result = replace(answer("whole units"), fit=answer("fit"))
    figures = result.figures()
    parts = result.layout(figures)
    assert list(figures) == ["paths", "lifetime", "equivalence", "fit data", "fit residuals"]
    assert all(parts.count(block) == 1 for block in [*result.blocks()[1:], *figures])


def test_a_notebook_gets_tables_and_pictures():
    result = answer("shares")
    shown = result._repr_html_()
    assert "<th" in shown and "<script" not in shown and html.escape(MARKUP[:60]) in shown
    assert "<svg" in result.figures()["paths"]._repr_svg_()


def test_the_report_of_a_weibull_life_test(tmp_path):
    result = adtopt.solve(life_test("weibull", duration=60), gap=0.05, comparisons=False)
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Proven" in page
    assert page.count("<svg") == len(result.figures()) >= 2
