"""What a laboratory knows, added to a finished `Draw`: failures, earlier groups, real schedules and prices."""

from campaign.models import PLAIN

_SCHEDULE_KEYS = ("inspections", "interval", "duration", "times", "spacing", "min_gap")


def add_keys(draw) -> None:
    design = draw.document["design"]
    cost = draw.document["cost"]
    if draw.chance(0.5):
        design["failed"] = _failed(draw)
    if draw.chance(0.35):
        price = draw.between(0.005, 0.05) * cost["budget"] / draw.spelling.money / min(draw.groups, 6)
        curve = f"(0.5 + {draw.symbols[0]})" if draw.count and draw.chance(0.3) else "1"
        cost["group"] = f"{price:.3g}*{curve}*coin"
    if draw.chance(0.3):
        design["done"] = [_earlier_group(draw) for _ in range(draw.pick(1, 2))]
    repeated = draw.kind in ("constant-stress", "approximate") and not draw.destructive
    if repeated and draw.limit != "inspections" and draw.family in (*PLAIN, "clock", "exposure") and draw.chance(0.4):
        design["after_failure"] = "withdrawn"
    if repeated and draw.kind == "constant-stress" and draw.limit not in ("inspections", "free times"):
        _real_schedule(draw, design)


def _failed(draw) -> dict:
    most = {"max": draw.pick(0.01, 0.1, 0.5, 0.9)}
    if draw.kind != "life-test":
        return most
    return draw.pick({"min": draw.pick(0.02, 0.1, 0.3)}, {"min": 0.05, "max": 0.95}, most)


def _some_times(draw, count: int) -> list[float]:
    step = draw.between(0.5, 4)
    return draw.times(*sorted(step * (1 + draw.random.choice(3 * count, count, replace=False))))


def _earlier_group(draw) -> dict:
    group = {name: draw.pick(*levels) for name, levels in draw.levels.items()} | {"units": draw.pick(1, 4, 12)}
    times = _some_times(draw, 3)
    if draw.destructive or (draw.kind == "life-test" and not draw.readouts):
        return group | {"duration": times[-1]}
    return group | {"times": times}


def _real_schedule(draw, design: dict) -> None:
    form = draw.pick("as drawn", "as drawn", "allowed times", "allowed times", "free number", "own times", "own times")
    if form in ("allowed times", "free number"):
        for key in _SCHEDULE_KEYS:
            design.pop(key, None)
        design["inspections"] = draw.pick({"max": 3}, {"min": 2, "max": 5}, [2, 4])
    if form == "allowed times":
        design["allowed_times"] = _some_times(draw, draw.pick(5, 8, 25))
    elif form == "free number":
        gap, end = draw.times(1, draw.pick(10, 40))
        design |= {"spacing": "free", "min_gap": gap, "duration": {"max": end}}
    elif form == "own times" and isinstance(design.get("groups"), list) and "schedule" not in design:
        for entry in design["groups"]:
            if draw.chance(0.6):
                entry["times"] = draw.pick([], [0.0]) + _some_times(draw, draw.pick(2, 4))
