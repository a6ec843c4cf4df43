"""What a laboratory knows, added to a finished `Draw`."""


def add_keys(draw) -> None:
    design = draw.document["design"]
    if draw.chance(0.5):
        design["failed"] = _failed(draw)


def _failed(draw) -> dict:
    most = {"max": draw.pick(0.01, 0.1, 0.5, 0.9)}
    if draw.kind != "life-test":
        return most
    return draw.pick({"min": draw.pick(0.02, 0.1, 0.3)}, {"min": 0.05, "max": 0.95}, most)
