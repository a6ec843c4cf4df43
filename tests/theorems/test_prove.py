"""Verdicts, held against closed forms and against variances computed here from the paper's matrix."""

import json
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import adtopt
from adtopt.cases.catalogue import bundled
from adtopt.cli import main
from adtopt.theorems import check
from adtopt.theorems.exact import TooHardError
from adtopt.theorems.read import read_theorem
from adtopt.theorems.symbolic import prove_symbolically


def theorem(name, *edits, **tables):
    """A bundled theorem, with its text edited and keys of its tables set."""
    text = bundled("theorems")[name].read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    document = tomllib.loads(text)
    return document | {key: document.get(key, {}) | table for key, table in tables.items()}


def rows(v, x, y):
    """√A (1, x, y, xy), in the notation of the slides."""
    size = np.exp((2 - v.get("d", 0)) * (v["a1"] * x + v["a2"] * y + v["a3"] * x * y) / 2)
    return size * np.array([1 + 0 * x, x, y, x * y])


def variance_and_dual(values, groups):
    x, y, weight = (np.array([group[key] for group in groups]) for key in ("x", "y", "weight"))
    half = np.linalg.pinv(rows(values, x, y) * np.sqrt(weight), rcond=1e-6)
    return half[:, 0] @ half[:, 0], half.T @ half[:, 0]


@pytest.fixture(scope="module")
def survey():
    return adtopt.prove()


@pytest.fixture
def no_symbolic_proof(monkeypatch):
    def give_up(_):
        raise TooHardError("it was not tried")

    monkeypatch.setattr(check, "prove_symbolically", give_up)


class TestBundled:
    def test_verdicts(self, survey):
        entries = json.loads(json.dumps(survey.to_dict(), allow_nan=False))["theorems"]
        by_intervals = {"conjecture-above-2", "conjecture-below-2", "corner-degenerate", "corner-split"}
        false = {"conjecture-misprint", "nearly-singular-plan", "negative-interaction", "share-off"}
        false.add("mixed-equal-shares")
        for entry in entries:
            proved = "proved-by-intervals" if entry["name"] in by_intervals else "proved-symbolically"
            assert entry["verdict"] == ("refuted" if entry["name"] in false else proved)
        assert len(entries) == 17
        assert not survey.refuted
        assert "false on purpose" in str(survey)

    @pytest.mark.parametrize("name", ["conjecture-misprint", "nearly-singular-plan", "negative-interaction"])
    def test_a_refutation_can_be_checked_from_what_it_prints(self, survey, name):
        answer = survey.proofs[name].to_dict()
        values, refutation = answer["values"], answer["refutation"]
        claimed, dual = variance_and_dual(values, answer["groups"])
        psi = (rows(values, **refutation["point"]) @ dual) ** 2 / claimed
        assert psi == pytest.approx(refutation["psi"], rel=1e-4)
        assert psi > 1.1
        better = variance_and_dual(values, refutation["better"])[0]
        assert better / claimed == pytest.approx(refutation["efficiency"], abs=1e-5)
        assert better < 0.9999 * claimed

    def test_the_trap_has_the_known_efficiency(self, survey):
        proof = survey.proofs["nearly-singular-plan"]
        assert proof.found.refutation.efficiency == pytest.approx(0.04229 / 0.049, abs=2e-3)
        assert adtopt.evaluate(proof.problem, proof.plan).status != "optimal"

    def test_a_share_off_by_a_hundredth_is_put_right(self, survey):
        answer = survey.proofs["share-off"].to_dict()
        low = answer["values"]["xL"]
        assert answer["refutation"]["better"][0]["weight"] == pytest.approx(1 / (1 + low), abs=1e-4)

    def test_the_split_design_is_the_published_one(self, survey):
        groups = [list(group.values()) for group in survey.proofs["corner-split"].to_dict()["groups"]]
        assert np.allclose(groups, [[0.2, 0.79, 0.29], [0.59, 0.2, 0.59], [0.92, 0.78, 0.12]], atol=0.005)

    @pytest.mark.parametrize("name", ["conjecture-below-2", "conjecture-above-2"])
    def test_a_certified_conjecture_passes_on_a_grid(self, survey, name):
        answer = survey.proofs[name].to_dict()
        variance, dual = variance_and_dual(answer["values"], answer["groups"])
        x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0.2, 1, 201)] * 2))
        assert ((dual @ rows(answer["values"], x, y)) ** 2).max() <= variance * (1 + 1e-6)
        assert answer["count"] == 27


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("one-stress-below-2", "1 + W(exp(-1))", "1.2784645427"),
        ("one-stress-below-2", "max(xL,", "min(xL,"),
        ("one-stress-below-2", "d = { below = 2 }", "d = { max = 2 }"),
        ("one-stress-above-2", "1 + W(exp(-1))", "1.000000001 + W(exp(-1))"),
        ("one-stress-at-2", "above = 0, below = 1", "above = 0, max = 1"),
        ("one-stress-at-2", "above = 0, below = 1", "above = -0.001, below = 1"),
        ("one-stress-at-2", "use = 0", "use = 1e-9"),
        ("one-stress-at-2", "power = 2", "power = 2.000001"),
        ("one-stress-at-2", "max = 1", "max = 1.000000001"),
        ("one-stress-at-2", '"V"\ntarget = "quantile"\np = 0.1', '"D"'),
        ("one-stress-at-2", '"1/lambda"', '"exp(x)/lambda"'),
        ("one-stress-at-2", "[claim]", '[design]\ninterval = "abs(xL - 0.5)"\n[claim]'),
        ("interaction-at-2", "a3*x*y", "a3*x*y^2"),
        ("lemma-2", "-4*", "-4.000000001*"),
        ("four-point-shares", '"s4 != 0", ', ""),
        ("allocation", "c_it*p2*N0/(c_op*dt)", "c_it*p2*N0/c_op"),
    ],
)
def test_a_slightly_false_theorem_has_no_symbolic_proof(name, old, new):
    with pytest.raises(TooHardError):
        prove_symbolically(read_theorem(theorem(name, (old, new))))


def line(criterion, groups, **tables):
    """A straight line in x: the classical case."""
    return {
        "model": {"family": "wiener", "drift": "a + b*x", "dispersion": "s"},
        "parameters": {"a": 1, "b": 1},
        "constants": {"s": 1},
        "stress": {"x": {"use": 0, "min": 0, "max": 1}},
        "objective": {"criterion": criterion},
        "claim": {"groups": [{"x": x, "weight": weight} for x, weight in groups]},
    } | tables


def test_classical_designs():
    assert adtopt.prove(line("D", [(0, 0.5), (1, 0.5)])).verdict == "proved-symbolically"
    assert adtopt.prove(line("D", [(0, 0.25), (0, 0.25), (1, 0.5)])).verdict == "proved-symbolically"
    assert adtopt.prove(line("A", [(0, "2 - sqrt(2)"), (1, "sqrt(2) - 1")])).verdict == "proved-symbolically"
    assert adtopt.prove(line("E", [(0, 0.6), (1, 0.4)])).verdict == "proved-by-intervals"
    refutation = adtopt.prove(line("E", [(0, 0.5), (1, 0.5)])).found.refutation
    assert refutation.efficiency == pytest.approx((3 - 5**0.5) / 4 / 0.2, abs=1e-6)
    assert refutation.point == pytest.approx({"x": 0})


def test_an_assumption_cuts_the_ranges():
    boundary = ('x1 = "max(xL, 1 + (1 + W(exp(-1)))*2/(b*(d - 2)))"', 'x1 = "xL"')
    gentle = {"assume": ["b*(2 - d)*(1 - xL) <= 2.5"]}
    assert adtopt.prove(theorem("one-stress-below-2", boundary, claim=gentle)).verdict == "proved-symbolically"
    values = adtopt.prove(theorem("one-stress-below-2", boundary)).to_dict()["values"]
    assert values["b"] * (2 - values["d"]) * (1 - values["xL"]) > 2.557


def test_epsilon_decides_between_nearly_optimal_and_refuted():
    rounded = line("D", [(0, 0.5001), (1, 0.4999)])  # its efficiency is 1 − 2e-8
    proof = adtopt.prove(rounded)
    assert proof.verdict == "proved-by-intervals"
    assert "1 - 1e-06" in proof.statement
    rounded["claim"]["epsilon"] = 1e-9
    assert adtopt.prove(rounded).found.refutation.efficiency == pytest.approx(1 - 2e-8, abs=2e-9)


def test_a_box_is_proved_by_intervals_across_the_kink(no_symbolic_proof):
    """The low level leaves xL where b (1 − xL) = 1.278, which here is between b = 1.60 and 1.64."""
    box = {"a": {"min": -3, "max": 3}, "b": {"min": 1.5, "max": 1.75}, "lambda": 1}
    limits = {"d": 0, "xL": {"min": 0.2, "max": 0.22}}
    proof = adtopt.prove(theorem("one-stress-below-2", parameters=box, constants=limits), samples=5)
    assert (proof.verdict, proof.found.count) == ("proved-by-intervals", None)


def test_samples_are_called_samples(no_symbolic_proof):
    proof = adtopt.prove("one-stress-above-2", samples=30)
    assert (proof.verdict, proof.found.count) == ("holds-numerically", 30)
    assert "no proof" in proof.statement


@pytest.mark.parametrize(
    ("groups", "reason"),
    [
        ([(0, "0.5 + spike"), (1, "0.5 - spike")], "better"),
        ([("-spike", 0.5), (1, 0.5)], "no design"),
    ],
)
def test_a_failure_between_the_samples_is_found(groups, reason):
    tables = {"constants": {"s": {"min": 1, "max": 2}}, "definitions": {"spike": "0.1*exp(-1e10*(s - 1.61803)^2)"}}
    proof = adtopt.prove(line("D", groups, **tables), samples=10)
    assert proof.refuted
    assert reason in proof.statement
    assert proof.found.instance.values["s"] == pytest.approx(1.61803, abs=1e-4)


def test_a_narrow_spike_of_information_is_found():
    model = {"family": "wiener", "drift": "a + b*x", "dispersion": "s/(1 + 3*exp(-1e9*(x - 0.31416)^2))"}
    document = line("D", [(0, 0.5), (1, 0.5)], model=model)
    branch = check.Branch.whole(read_theorem(document))
    found = check.screened(branch, {name: np.ones(1) for name in "abs"})
    assert not found.proved[0]
    assert found.peaks.place["x"][0] == pytest.approx(0.31416, abs=1e-4)
    assert adtopt.prove(document).verdict in ("refuted", "undecided")


def test_a_poor_search_for_unknowns_refutes_nothing(monkeypatch):
    document = line("D", [(0, "w"), (1, "1 - w")], unknowns={"w": {"min": 0.1, "max": 0.9}})
    assert adtopt.prove(document).to_dict()["values"]["w"] == pytest.approx(0.5, abs=1e-6)
    assert adtopt.prove(document | {"unknowns": {"w": {"min": 0.1, "max": 0.45}}}).refuted
    monkeypatch.setattr(check, "with_best_unknowns", lambda _, instances: instances | {"w": np.array([0.3])})
    assert adtopt.prove(document).verdict == "undecided"


@pytest.mark.parametrize(
    ("groups", "reason"),
    [
        ([(0, 0.6), (1, 0.6)], "add up to 1"),
        ([(0, 0.5), (1.1, 0.5)], "at most its max"),
        ([(0, 1)], "cannot estimate"),
        ([("sqrt(s - 2)", 0.5), (1, 0.5)], "undefined"),
    ],
)
def test_groups_that_are_no_design_are_refuted_with_the_best_one(groups, reason):
    proof = adtopt.prove(line("D", groups))
    assert reason in proof.statement
    assert [group["weight"] for group in proof.found.refutation.better] == pytest.approx([0.5, 0.5], abs=1e-4)
    assert "null" in json.dumps(proof.to_dict(), allow_nan=False)


def test_wrong_shares_on_given_points_are_refuted_on_those_points():
    document = line("D", [(0.2, 0.4), (0.7, 0.6)])
    document["claim"]["kind"] = "best-shares"
    better = adtopt.prove(document).found.refutation.better
    assert np.allclose([list(group.values()) for group in better], [[0.2, 0.5], [0.7, 0.5]], atol=1e-4)


def test_a_wrong_lemma_is_refuted():
    assert "claim.derivative is 0.5 times" in adtopt.prove(theorem("lemma-2", ("-4*", "-2*"))).statement


def test_a_wrong_allocation_is_refuted_with_the_published_one():
    group = {"measurements": "p1*N0", "units": 20, "inspections": "p1*N0/20"}
    prices = {"c_it": 53, "c_op": 1.9, "dt": 4, "N0": 1000, "p1": 0.745}
    (better,) = adtopt.prove(theorem("allocation", constants=prices, claim={"groups": [group]})).found.refutation.better
    assert (better["units"], better["inspections"]) == pytest.approx((10.34, 72.09), abs=0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[claim]", "[clam]", "did you mean 'claim'"),
        ('weight = "xL/(1 + xL)"', 'wieght = "1"', "did you mean 'weight'"),
        ('"xL/(1 + xL)"', '"__import__(1)"', "unknown function"),
        ('"xL/(1 + xL)"', '"x"', "cannot depend on x"),
        ("above = 0, below = 1", "above = 1, below = 1", "no value lies between"),
        ("above = 0, below = 1", "above = 0, below = 2", "min cannot exceed max"),
        ("lambda = { above = 0 }", "lambda = {}", "dispersion must be positive"),
        ("power = 2", 'power = "b"', "move b to"),
        ("power = 2", "power = 0.5", "model.power"),
        ("[claim]", '[claim]\nassume = ["b < 0"]', "no value was found"),
        ("[claim]", '[claim]\nassume = ["0 < b < 1"]', "one inequality"),
        ("[claim]", '[definitions]\nn = "9^300"\nm = "n^n"\n[claim]', "exponent"),
        ("[claim]", '[definitions]\nn = "exp(700)"\nm = "exp(n)"\n[claim]', "too large"),
        ("[claim]", '[claim]\nkind = "cheapest"', "unknown key"),
    ],
)
def test_bad_input_names_its_cause(old, new, message):
    with pytest.raises(adtopt.InputError, match=message):
        adtopt.prove(theorem("one-stress-at-2", (old, new)))


def test_definitions_cannot_grow_without_limit():
    doubling = {"f0": "s"} | {f"f{i + 1}": f"exp(f{i}) + f{i}^2" for i in range(40)}
    with pytest.raises(adtopt.InputError, match="written out"):
        adtopt.prove(line("D", [(0, 0.5), (1, 0.5)], definitions=doubling))


def test_exit_codes(capsys, tmp_path):
    assert main(["prove", "lemma-2", "--source"]) == 0
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    assert main(["prove", str(tmp_path / "mine.toml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] == "proved-symbolically"
    assert main(["prove", "share-off"]) == 1
    assert "better" in capsys.readouterr().out
    assert main(["prove", "lemma2"]) == 2
    assert "lemma-2" in capsys.readouterr().err
    assert main(["prove", "lemma-2", "--samples", "0"]) == 2


def test_the_sweep_certifies_a_few_sets():
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "conjectures.py"))
    found = benchmark["sweep"](0.004, 0, 1, None)
    assert {row["verdict"] for row in found if row["a3"] > 0} == {"proved-by-intervals"}
    assert all(row["efficiency"] >= 1 - 1e-6 for row in found if row["a3"] > 0)
    assert "certified" in benchmark["report"](found)
