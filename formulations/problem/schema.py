"""The keys of a problem file and their types. The descriptions become the JSON Schema that editors show."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from adtopt.formulations.designs import DESIGNS
from adtopt.formulations.designs.keys import DesignKeys, Entry, Numbers
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.symbolic.keys import Formula, Number, Positive, Section, key, one_of
from adtopt.symbolic.laws.model_table import ModelTable as ModelTable
from adtopt.symbolic.wald import CONFIDENCE

FORMAT = 1
MAX_PARAMETERS = 20
MAX_CONSTANTS = 200
MAX_STRESSES = 6
MAX_DONE = 200


class StressTable(Section):
    use: Number = Field(description="The level in service")
    min: Number | None = None
    max: Number | None = None
    step: Positive | None = None
    values: Numbers | None = key("The levels on offer, in place of min and max")
    unit: str | None = None
    symbol: str | None = key("The name of the standardised stress: 0 at use, 1 at max")
    scale: Annotated[str, one_of("arrhenius", "log", "linear")] | None = None


class ObjectiveTable(Section):
    criterion: Annotated[str, one_of(*CRITERIA)]
    target: str | None = key("For V: quantile, reliability, mean, or a formula in the parameters")
    p: Annotated[Number, Field(gt=0, lt=1)] | None = key("The share failed at the quantile")
    time: Positive | None = key("The mission time of the reliability")
    at_most: Positive | None = key("Minimise the cost, keeping the criterion at or below this")
    within: Number | None = key("Minimise the cost, keeping the target's interval within this factor of its estimate")
    confidence: Number = key("The level of the target's interval", CONFIDENCE)


class DesignTable(DesignKeys):
    kind: Annotated[str, one_of(*DESIGNS)] = "constant-stress"
    done: list[Entry] = key("Groups already tested, each with its stresses, units and times", [], max_length=MAX_DONE)


class CostTable(Section):
    budget: Positive | None = None
    unit: Formula = key("The price of a unit", "0")
    inspection: Formula = key("The price of one reading of one unit", "0")
    time: Formula = key("The price of a unit of time, for each group or step", "0")
    group: Formula = key("The price of each group or step that is used, whatever its units and its time", "0")


class DataTable(Section):
    file: str | None = key("A CSV, TSV or xlsx table, relative to the problem file")
    unit: str = key("The column that names the unit", "unit")
    time: str = key("The column of times", "time")
    degradation: str = key("A column, or a formula in columns", "degradation")
    destructive: bool = key("Each reading is of a unit of its own, so no column need name the unit", False)
    censored: str | None = key("The column that marks a reading as Exact, Right (really higher) or Left (really lower)")
    failed: str = key("In a life test, the column that says whether the unit failed at its time", "failed")
    count: str = key("In a life test, the column that says how many units a row stands for", "count")
    lower: str = key("In a life test, the column with the last time at which a unit was seen working", "lower")
    upper: str = key("In a life test, the column with the time by which it had failed; blank if it did not", "upper")
    sheet: str | None = key("The one sheet of a workbook to read; by default all that hold such a table")
    decimal: Literal[".", ","] | None = key("The decimal mark, if the numbers leave it open")
    encoding: str | None = key("The encoding of a text file that is neither Unicode nor Western European")
    keep: bool = key("The pilot test counts towards the precision, like the groups under design.done", False)
    estimate_power: bool = key("Estimate the Tweedie power too, starting from model.power", False)


class DoubtTable(Section):
    values: Numbers | None = None
    min: Number | None = None
    max: Number | None = None
    sd: Positive | None = None


class UncertaintyTable(Section):
    """Any key but `robust` is a doubtful parameter."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, DoubtTable]

    robust: Annotated[str, one_of("average", "worst")] | None = None


class ProblemFile(Section):
    """A degradation test to be planned by adtopt."""

    format: Literal[1] = key("The version of this file format", FORMAT)
    title: str = ""
    time_unit: str | None = key(
        "The unit of all times. With s, min, h, d or week, tables may hold dates", max_length=40
    )
    currency: str | None = key("The label of all prices, such as EUR or $", max_length=40)
    model: ModelTable
    parameters: dict[str, Number] = Field(min_length=1, max_length=MAX_PARAMETERS, description="Planning values")
    constants: dict[str, Number] = key("Values taken as known", {}, max_length=MAX_CONSTANTS)
    stress: dict[str, StressTable] = key("The accelerating stresses", {}, max_length=MAX_STRESSES)
    objective: ObjectiveTable | None = None
    design: DesignTable | None = None
    cost: CostTable | None = None
    data: DataTable | None = None
    uncertainty: UncertaintyTable | None = None
