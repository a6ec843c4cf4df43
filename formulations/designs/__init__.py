"""The kinds of design. Each is one file here, and one line in `DESIGNS`."""

from adtopt.formulations.designs.approximate import Approximate
from adtopt.formulations.designs.constant_stress import ConstantStress
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.destructive import Destructive, DestructiveShares
from adtopt.formulations.designs.keys import DesignKeys
from adtopt.formulations.designs.life_test import InspectedLifeTest, LifeTest
from adtopt.formulations.designs.step_stress import StepStress
from adtopt.symbolic.errors import InputError

DESIGNS: dict[str, type[Design]] = {
    design.kind: design
    for design in (
        ConstantStress,
        Approximate,
        StepStress,
        LifeTest,
    )
}
DESTRUCTIVE_DESIGNS: dict[str, type[Design]] = {design.kind: design for design in (Destructive, DestructiveShares)}


def design_for(table: DesignKeys) -> type[Design]:
    if table.destructive and table.kind not in DESTRUCTIVE_DESIGNS:
        kinds = " or ".join(f'"{kind}"' for kind in DESTRUCTIVE_DESIGNS)
        raise InputError(
            f'design.destructive: each unit is kept at one stress and then read once, which kind = "{table.kind}" '
            f"does not do; use kind = {kinds}"
        )
    if InspectedLifeTest.is_stated(table):
        return InspectedLifeTest
    return (DESTRUCTIVE_DESIGNS if table.destructive else DESIGNS)[table.kind]
