"""Seeded problems from the whole schema. Most are small; one in eight reaches for a stated limit of size."""

from dataclasses import dataclass

import numpy as np

from adtopt.formulations.designs.keys import MAX_GROUPS, MAX_INSPECTIONS, MAX_UNITS, MAX_VALUES
from adtopt.formulations.problem import schema
from campaign import laboratory, models
from campaign.models import PLAIN

LIMITS = ("groups", "groups", "groups", "stresses", "parameters", "values", "inspections", "units", "free times")
STRESSES = "xyzuvw"


@dataclass(frozen=True)
class Spelling:
    """Another way to write the same problem: its numbers are so many times as large."""

    time: float = 1.0
    money: float = 1.0
    stress: float = 1.0
    reordered: bool = False
    rewritten: bool = False


class Draw:
    """One problem. The random choices depend on the seed alone, so any spelling gives the same one."""

    def __init__(self, seed: int, spelling: Spelling | None = None) -> None:
        self.random, self.spelling = np.random.default_rng(seed), spelling or Spelling()
        self.limit = self.pick(*LIMITS) if self.chance(1 / 8) else None
        self.kind = self.pick(*["constant-stress"] * 6, "approximate", "approximate", "step-stress", "life-test")
        if self.limit in ("inspections", "free times"):
            self.kind = "constant-stress"
        self.any_life = self.kind == "life-test" and seed % 2 == 0  # other life tests have a known dispersion
        self.everyday = seed % 3 == 2  # one of the `models.EVERYDAY`, or a named life law
        constant_stress = self.kind in ("constant-stress", "approximate") and self.limit not in (
            "inspections",
            "free times",
        )
        self.destructive = self.everyday and constant_stress and self.chance(0.3)
        self.readouts = self.everyday and self.kind == "life-test" and self.chance(0.6)
        self.family = models.family_of(self)
        self.count = schema.MAX_STRESSES if self.limit == "stresses" else self.pick(0, 1, 1, 1, 1, 1, 1, 1, 2, 2, 3)
        if self.limit == "parameters":
            self.count = 5
        elif self.limit in ("groups", "values") or self.kind == "step-stress":
            self.count = max(self.count, 1)
        self.constants = {"hour": self.spelling.time, "level": self.spelling.stress, "coin": self.spelling.money}
        self.parameters: dict[str, float] = {}
        self.levels: dict[str, list[float]] = {}  # that each stress allows, in the file's units
        self.symbols: list[str] = []  # formulas that are 0 in use and 1 at the highest level
        self.ratio = 1.0  # of the criterion to that under the plain spelling
        stress = {name: self._stress(name) for name in STRESSES[: self.count]}
        self.terms = self._terms()
        model, objective = models.model_of(self), self._objective()
        self.groups = self._group_count()
        self.document = {"model": model, "stress": stress, "objective": objective, "design": self._design()}
        self.document |= {"cost": self._cost(), "parameters": self.parameters, "constants": self.constants}
        if self.count and self.kind != "life-test" and self.chance(0.08):
            self.document["uncertainty"] = self._uncertainty()
        if seed % 5 in (0, 3):
            laboratory.add_keys(self)
        if self.spelling.reordered:
            self._reorder()

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def between(self, low: float, high: float) -> float:
        """Three digits, evenly on a logarithmic scale."""
        return float(f"{low * (high / low) ** self.random.random():.3g}")

    def times(self, *values: float) -> list[float]:
        return [float(f"{value * self.spelling.time:.12g}") for value in values]

    def _stress(self, name: str) -> dict:
        scale = self.pick(None, None, None, "linear", "log", "arrhenius")
        use, top = {None: (0, 1), "linear": (5, 25), "log": (2, 12), "arrhenius": (300, 400)}[scale]
        count = MAX_VALUES if self.limit == "values" and name == "x" else self.pick(3, 3, 4, 5, 11)
        shares = np.linspace(self.pick(0, 0.1, 0.2, 0.4, 0.5), 1, count)
        form = self.pick("values", "values", "values", "step", "range", "range")
        if form == "values" or count == MAX_VALUES:
            form, shares = "values", np.round(shares ** self.pick(1, 0.7, 1.5), 5)
        levels = [float(f"{(use + share * (top - use)) * self.spelling.stress:.12g}") for share in shares]
        if form == "step":
            step = float(f"{(top - use) / 10 * self.spelling.stress:.12g}")
            levels = [levels[0], float(f"{levels[-1] - 2 * step:.12g}"), levels[-1]]
        table = {"values": levels} if form == "values" else {"min": levels[0], "max": levels[-1]}
        table |= {"use": use * self.spelling.stress} | ({"step": step} if form == "step" else {})
        self.levels[name] = levels
        self.symbols.append(f"s{name}" if scale else f"({name}/level)")
        return table | ({"scale": scale, "symbol": f"s{name}", "unit": "K"} if scale else {})

    def _terms(self) -> list[str]:
        """Of the logarithm of the rate, beside its constant."""
        factors = list(self.symbols)
        if self.limit == "parameters":
            factors += [f"{a}*{b}" for i, a in enumerate(self.symbols) for b in self.symbols[i:]]
        elif self.count and self.chance(0.2):
            factors.append(f"{self.symbols[0]}*{self.symbols[-1]}")
        factors = factors[: schema.MAX_PARAMETERS - 2]
        self.parameters["a"] = -self.between(1.0, 2.5)
        self.parameters |= {f"b{i}": self.between(0.4, 3) / len(factors) for i in range(len(factors))}
        return [f"b{i}*{factor}" for i, factor in enumerate(factors)]

    def _objective(self) -> dict:
        criterion = self.pick("D", "D", "A", "E", "V", "V", "V", "V")
        if criterion != "V":
            return {"criterion": criterion}
        target = self.pick("quantile", "quantile", "reliability", "mean", "formula", "formula")
        if target == "formula" or (target == "mean" and self.family in models.WITHOUT_MEAN):
            return {"criterion": "V", "target": self.pick("a", f"a + {self.pick(0.3, 0.7)}*b0" if self.terms else "a")}
        if target == "reliability":
            return {"criterion": "V", "target": target, "time": self.times(self.between(30, 80))[0]}
        self.ratio = self.spelling.time**2
        return {"criterion": "V", "target": target} | ({"p": self.pick(0.01, 0.1, 0.5)} if target == "quantile" else {})

    def _group_count(self) -> int:
        if self.limit == "groups":
            return self.pick(8, 9, 12, 20, MAX_GROUPS) if self.family in PLAIN else 8
        if self.limit in ("inspections", "free times"):
            return len(self.terms) + 1
        return min(len(self.terms) + self.pick(1, 1, 1, 1, 1, 2, 2, 4, 7), MAX_GROUPS)

    def _entries(self) -> list[dict]:
        """The first is at the lowest stresses, and each later one raises another of them."""
        entries = []
        for g in range(self.groups):
            entry: dict = {}
            for i, (name, levels) in enumerate(self.levels.items()):
                usual = levels[-1] if g == i + 1 else levels[0] if g <= self.count else self.pick(*levels)
                entry |= self.pick({name: usual}, {name: usual}, {name: {"min": usual}}, {})
            if self.kind != "step-stress" and self.chance(0.12):
                entry["weight"] = self.pick({"min": round(0.6 / self.groups, 3)}, {"max": 0.6 if g else 1})
            if self.kind in ("constant-stress", "life-test") and self.chance(0.1):
                entry["units"] = self.pick(3, {"min": 2}, [1, 4, 6])
            entries.append(entry)
        return entries

    def _schedule(self) -> dict:
        step, count = self.between(0.5, 8), self.pick(3, 4, 6, 12)
        gap, longer, longest, end = self.times(step, 3 * step, 10 * step, 24 * step)
        if self.destructive:
            durations = [0, longest, end]
            return {"destructive": True, "duration": self.pick(durations, durations, {"min": 0, "max": end}, end)}
        if self.readouts:
            first, second, last = self.times(5 * step, 15 * step, 40 * step)
            even = {"inspections": self.pick(count, {"max": count}), "interval": self.pick(first, [first, second])}
            return self.pick({"times": [first, second, last]}, even, even | {"interval": {"min": gap, "max": second}})
        if self.kind == "life-test":
            short, long = self.times(5 * step, 40 * step)
            duration = self.pick(long, {"min": short, "max": long}, {"max": long, "step": short}, {"min": short})
            return {"duration": duration} | self.pick({}, {"schedule": "shared"})
        if self.limit == "inspections":
            return {"inspections": {"max": MAX_INSPECTIONS}, "interval": self.times(step / 1000)[0]}
        fixed = self.pick({"inspections": count, "interval": gap}, {"times": [gap, longer, longest]})
        form = self.pick("even", "even", "even", "even", "even", "by duration", "fixed", "free")
        if self.kind == "approximate" or (form == "fixed" and self.kind != "step-stress"):
            return fixed
        shared = self.pick({}, {}, {}, {"schedule": "shared"}, {"inspect_at_zero": True})
        if self.kind == "step-stress":
            shared = {}
        elif form == "free" or self.limit == "free times":
            count = 40 if self.limit == "free times" else self.pick(3, 4)
            duration = {"max": self.times(6 * count * step)[0]}
            return {"spacing": "free", "min_gap": gap, "inspections": count, "duration": duration} | shared
        inspections = self.pick(count, {"min": 2, "max": 3 * count}, {"max": 20}, [2, 5, 9])
        if form == "by duration" and self.kind != "step-stress":
            return {"inspections": {"min": 2, "max": count}, "duration": self.pick(end, [longest, end])} | shared
        interval = self.pick(gap, gap, [gap, longer], {"max": longest, "step": gap}, {"min": gap, "max": longest})
        schedule = {"interval": interval} | shared
        if self.family not in PLAIN or self.chance(0.5):
            schedule["inspections"] = inspections
        elif self.chance(0.2):
            schedule["inspections"] = {"min": 2, "step": 3}
        if self.chance(0.15):
            schedule["duration"] = {
                "max": self.times(24 * step * (self.groups if self.kind == "step-stress" else 1))[0]
            }
        return schedule

    def _design(self) -> dict:
        design = {"kind": self.kind, **self._schedule()}
        key = "steps" if self.kind == "step-stress" else "groups"
        if self.count and not (self.kind == "approximate" and self.limit != "groups" and self.chance(0.5)):
            design[key] = self._entries() if self.chance(0.35) else self.groups
        if self.destructive and not self.count:
            design[key] = 2
        if self.kind != "approximate" and self.limit != "units":
            design |= self.pick(
                {}, {}, {"units": {"min": 2, "max": 12}}, {"units": {"max": 41, "step": 2}}, {"units": [2, 5, 10]}
            )
        if self.chance(0.25) and self.limit != "units":
            design["total_units"] = {"max": self.groups * self.pick(3, 5, 8)}
        if self.kind != "life-test" and self.chance(0.1):
            design["total_measurements"] = {"max": 40 * self.groups}
        if self.count and self.chance(0.3 if self.count > 1 else 0.08):
            x, y, edge = self.symbols[0], self.symbols[-1], self.between(1.2, 1.9)
            regions = (f"{x} + {y} <= {edge}", f"{x}*{y} <= {edge / 2}", f"{x}^2 + {y}^2 <= {edge}")
            design["region"] = self.pick(*regions, f"abs({x} - 0.7) >= 0.1", [f"{x} <= {y}", f"{x} >= {y} - 0.5"])
            if self.spelling.rewritten and isinstance(design["region"], str):
                design["region"] = "1e-12*(" + design["region"].replace(" <=", ") <=").replace(" >=", ") >=") + "*1e-12"
        if self.family == "gauge" and self.kind != "approximate" and "noise" in self.constants and self.chance(0.5):
            design["choose"] = {"noise": self.pick([0.05, 0.5], {"min": 0.02, "max": 1})}
            self.constants["chosen"] = 1.0
        return design

    def _cost(self) -> dict:
        unit, reading, time = self.between(4, 60), self.pick(0, self.between(0.1, 2)), self.between(0.05, 2)
        reading *= (self.kind != "life-test" or self.readouts) and self.limit != "inspections"
        units = MAX_UNITS / 100 if self.limit == "units" else self.between(3, 12) * min(self.groups, 6)
        budget = (units + self.groups) * (unit + 6 * reading) + 150 * time * min(self.groups, 6)
        prices = {"unit": f"{unit}", "inspection": f"{reading}", "time": f"{time}/hour"}
        if self.count and self.chance(0.35):
            x = self.pick(*self.symbols)
            curve = self.pick(f"0.3 + {x}", f"0.5 + 5*{x}^3 - 3*{x}^2", f"exp({x} - 1)", f"0.2 + abs({x} - 0.6)")
            prices[self.pick("unit", "time")] += f"*({curve})"
        if "chosen" in self.constants:
            prices["inspection"] += " + 0.05/noise"
        if self.kind == "approximate" and self.chance(0.6):
            del prices["time"]
        return {key: f"({price})*coin" for key, price in prices.items()} | {"budget": budget * self.spelling.money}

    def _uncertainty(self) -> dict:
        b = self.parameters["b0"]
        doubt = self.pick({"values": [b / 2, 1.5 * b]}, {"min": b / 2, "max": 1.5 * b}, {"sd": b / 8})
        return {"b0": doubt, "robust": self.pick("average", "average", "worst")}

    def _reorder(self) -> None:
        for key in ("parameters", "stress"):
            self.document[key] = dict(reversed(self.document[key].items()))
        if isinstance(groups := self.document["design"].get("groups"), list):
            groups.reverse()
