"""Meeker and Escobar (1998): the optimum Weibull life test for an adhesive bond."""

from adtopt.cases.papers.figures import Numbers
from adtopt.cases.papers.paper import Findings, Paper
from adtopt.cases.papers.plans import case, solved
from adtopt.symbolic.program import evaluate


def planning_values(paper: Paper) -> Findings:
    problem = case("bond-weibull")
    values = problem.use_values()
    failed = problem.model.failed_share([(values, paper.setup["duration"])])
    yield "planning-values", Numbers([failed, evaluate(problem.model.customary_quantities()["shape"], values)])


def optimum_plan(paper: Paper) -> Findings:
    plan = solved(case("bond-weibull-range"), gap=1e-7).plan  # the optimum is flat in the units
    groups = sorted(plan.groups, key=lambda group: group.stress["temperature"])
    yield "optimum", Numbers([*(group.stress["temperature"] for group in groups), *(group.units for group in groups)])


STUDIES = (planning_values, optimum_plan)
