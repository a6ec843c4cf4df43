"""The command line and the public surface, held against docs/reference.md and against files that a release saved."""

import functools
import inspect
import json
import os
import re
import select
import signal
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import answers
import pytest

import adtopt
from adtopt.cli import COMMANDS, main

DOCS, RELEASED = Path(__file__).parents[1] / "docs", Path(__file__).parent / "released"
REFERENCE = (DOCS / "reference.md").read_text(encoding="utf-8")
CONNECTOR = (RELEASED / "connector-budget.toml").read_text(encoding="utf-8")
ENDLESS = ["solve", "led-schedule-d", "--gap", "0"]  # free times are never proven exactly


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """The exit code, the output and the messages of a command. What a C library prints is caught too."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            code = main(arguments)
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return run


def rows(heading, page=REFERENCE):
    """The rows of the tables under a heading, as the first cell and the rest."""
    section = page.split(f"# {heading}\n")[1].split("\n#")[0]
    return [line[1:].split("|", 1) for line in section.splitlines() if line.startswith("| ")]


def names(text):
    return set(re.findall(r"`([\w-]+)`", text))


def keys(document):
    """At any depth."""
    if isinstance(document, dict):
        return set(document) | keys(list(document.values()))
    return set().union(*map(keys, document)) if isinstance(document, list) else set()


def test_the_version(run):
    assert run("--version") == (0, f"adtopt {adtopt.__version__}\n", "")


@pytest.mark.parametrize(
    ("command", "expected", "message"),
    [
        ("", 2, "adtopt solve"),
        ("solve", 2, "required: FILE"),
        ("solve connector-budgte", 2, "did you mean 'connector-budget'"),
        ("solve mine", 2, "did you mean mine.toml"),
        ("solve typo.toml --json", 2, "typo.toml: cost: unknown key 'bugdet'"),
        ("solve broken.toml", 2, "broken.toml"),
        ("solve mine.toml --time-limit nan", 2, "the time limit is nan"),
        ("solve mine.toml --gap 5", 2, "the gap is 5"),
        ("solve mine.toml --solver best", 2, "no such solver"),
        ("solve mine.toml --report nowhere/plan.html", 2, "nowhere"),
        ("evaluate mine.toml --plan absent.json", 2, "absent.json"),
        ("evaluate mine.toml --plan printed.txt", 2, "--json > plan.json"),
        ("fit mine.toml", 2, "no table to fit"),
        ("solve poor.toml --json", 3, "the least that would do is 121.2"),
    ],
)
def test_a_failure_gives_its_code_and_a_message_and_no_output(run, command, expected, message):
    Path("mine.toml").write_text(CONNECTOR)
    Path("typo.toml").write_text(CONNECTOR.replace("budget =", "bugdet ="))
    Path("printed.txt").write_text("Test plan\n=========")
    Path("broken.toml").write_text("[model")
    Path("poor.toml").write_text(CONNECTOR.replace("1736.5", "100"))
    code, out, err = run(*command.split())
    assert (code, out) == (expected, "")
    assert message in " ".join(err.split()) and "Traceback" not in err


def test_ctrl_c_before_an_answer_is_a_message(run, monkeypatch):
    monkeypatch.setattr("adtopt.api.solve.prepared", lambda _: signal.default_int_handler(signal.SIGINT, None))
    assert run("solve", "connector-budget") == (130, "", "adtopt: interrupted\n")


def test_without_ipopt_the_message_says_where_to_get_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    code, out, err = run("solve", "wiener-interior", "--solver", "ipopt")
    assert (code, out) == (2, "")
    assert "Ipopt is not installed" in err and "conda-forge" in err


def test_without_a_terminal_there_is_no_progress(run, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)  # it stands until the first gap is reported, and then time is up

    def reported_gap(share):
        clock.monotonic = lambda: 1e6
        return str(share)

    monkeypatch.setattr("adtopt.solvers.outcome.time", clock)
    monkeypatch.setattr("adtopt.api.solve.percent", reported_gap)
    code, out, err = run(*ENDLESS)
    assert (code, err) == (0, "")
    assert "(time limit)" in " ".join(out.split()) and "The proof is unfinished" in out


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_returns_the_best_plan_so_far():
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "adtopt", *ENDLESS, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as child:
        try:
            shown = b""
            while not re.search(rb"best plan [\d.e-]+, gap", shown):
                assert select.select([screen], [], [], 60)[0], shown
                shown += os.read(screen, 1000)
            child.send_signal(signal.SIGINT)
            result = json.loads(child.communicate(timeout=60)[0])
        finally:
            child.kill()
            os.close(screen)
            os.close(terminal)
    assert (child.returncode, result["status"], result["certificate"]["stopped"]) == (0, "bounded", "interrupted")
    assert 0 < result["bound"] < result["objective"]
    assert sum(group["units"] for group in result["groups"]) == 24


def test_control_characters_stay_text(run):
    text = re.sub(r"title = .*", lambda _: r'title = "a\u001b[2Jb\rc\u009bd\u202e"', CONNECTOR)
    Path("title.toml").write_text(text)
    Path("key.toml").write_text(text + r'"\u001b[2J" = 1')
    printed = run("solve", "title.toml")[1]
    assert printed.startswith(r"a\x1b[2Jb\rc\x9bd\u202e")
    document, message = run("solve", "title.toml", "--json")[1], run("solve", "key.toml")[2]
    assert json.loads(document)["title"] == tomllib.loads(text)["title"]
    assert "unknown key" in message
    assert (printed + document + message).replace("\n", "").isprintable()


def test_the_verdict_claims_no_more_than_was_proven():
    loose = str(adtopt.evaluate("connector-budget", {"groups": [{"units": 8, "inspections": 58}] * 2}))
    assert "Proven at least" in loose and "gap closed" not in loose
    formulation = adtopt.formulate("connector-budget")
    formulation.model.units[0].fix(8)
    assert "Proven optimal under the added constraints" in str(adtopt.solve(formulation))


@pytest.mark.parametrize(
    ("steps", "levels", "told"), [(2, (1, 0.5), True), (2, (0.5, 1), False), ([{"x": 1}, {"x": 0.5}], (1, 0.5), False)]
)
def test_a_stress_that_falls_unasked_gets_a_word(steps, levels, told):
    problem = tomllib.loads(CONNECTOR)
    problem["design"] = {"kind": "step-stress", "steps": steps, "units": 4, "inspections": 2, "interval": 4}
    result = adtopt.evaluate(problem, {"steps": [{"x": level} for level in levels]}, gap=0.9)
    assert ("x goes down at step 2" in str(result)) == told


def test_every_command_and_flag_is_documented(run):
    table = {first.split("`")[1].split()[0]: rest for first, rest in rows("Commands") if re.match(r" `\w", first)}
    assert set(table) == set(COMMANDS)
    for command, described in table.items():
        usage = run(command, "--help")[1].split("\n\n")[0]
        assert set(re.findall(r"--[\w-]+", usage)) == names(described.split("|")[1]) | {"--json"}


def test_the_public_functions_are_the_documented_ones():
    documented = dict(re.findall(r"^\| `(\w+)\((.*?)\)`", REFERENCE, flags=re.MULTILINE))
    assert set(adtopt.__all__) == {*documented, "InputError", "NoPlanError", "__version__"}
    for name, arguments in documented.items():
        assert re.findall(r"\w+", arguments)[1:] == list(inspect.signature(getattr(adtopt, name)).parameters)[1:]


@functools.cache
def reopened(name):
    return adtopt.evaluate(RELEASED / f"{name}.toml", RELEASED / f"{name}.json", gap=0.99)


SAVED = sorted(path.stem for path in RELEASED.glob("*.json"))


@pytest.mark.parametrize("name", SAVED)
def test_a_released_problem_and_its_result_still_open(name):
    saved, result = json.loads((RELEASED / f"{name}.json").read_text()), reopened(name)
    assert (saved["format"], result.violations) == (1, ())
    assert (result.objective, result.cost) == pytest.approx((saved["objective"], saved["cost"]), rel=1e-7)
    assert keys(saved) - keys([saved["binding"], saved["certificate"]["peak"]]) <= keys(result.to_dict())


def test_a_result_has_the_documented_keys():
    doubtful = tomllib.loads(adtopt.list_cases("compromise").text) | {"uncertainty": {"b": {"values": [3, 4]}}}
    single = tomllib.loads(adtopt.list_cases("connector-budget").text)
    single["design"]["total_units"] = 3
    solved = [
        adtopt.solve(problem, gap=0.9) for problem in (doubtful, "bond-weibull-range", "seals-second-stage", single)
    ]
    documents = [result.to_dict() for result in (*solved, *map(reopened, SAVED))]
    table = rows("A result of `solve` or `evaluate`")
    assert set().union(*documents) == names("".join(first for first, _ in table)) - {"fit"} | {"format"}
    assert names("".join(rest for _, rest in table)) <= keys(documents)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("sweep connector-budget budget=100,500 --workers 1", 0),
        ("fit led-fit", 0),
        ("simulate connector-budget --runs 30 --plan released.json", 0),
        ("prove share-off", 1),
        ("reproduce duan-wang --workers 1", 0),
        ("lifetest gauge-short-test --gap 0.5", 0),
        ("export connector-budget model.nl", 0),
        ("derive connector-budget", 0),
        ("cases connector-budget", 0),
    ],
)
def test_json_is_one_document_with_the_documented_keys(run, command, expected):
    Path("released.json").write_bytes((RELEASED / "connector-budget.json").read_bytes())
    code, out, err = run(*command.split(), "--json")
    document = json.loads(out, parse_constant=pytest.fail)
    assert (code, err, document.pop("format")) == (expected, "", 1)
    table = dict(rows("The other commands") + rows("JSON", (DOCS / "data.md").read_text(encoding="utf-8")))
    documented = names(table[f" `{command.split()[0]}` "]) - {"at_use", "activation_energies"}  # not of these models
    assert set(document) <= documented <= keys(document)


def test_a_study_has_the_documented_keys():
    assert set(answers.study().to_dict()) == names(dict(rows("The other commands"))[" `compare` "]) | {"format"}


def test_the_documented_attributes_exist():
    result = reopened("connector-budget")
    sweep = adtopt.sweep("connector-budget", "budget", [500])
    owners = {
        "A result": [result],
        "A plan": [result.plan],
        "A group": [result.plan.groups[0]],
        "A fit": [adtopt.fit("led-fit")],
        "A simulation": [adtopt.simulate("connector-budget", result, runs=30)],
        "A proof": [adtopt.prove("share-off")],
        "A sweep": [sweep, sweep.points[0]],
    }
    table = {first.strip(): names(rest) for first, rest in rows("Python") if first.startswith(" A ")}
    assert set(table) == set(owners)
    for what, attributes in table.items():
        assert {name for name in attributes if not any(hasattr(one, name) for one in owners[what])} == set()
