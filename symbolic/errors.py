"""The two ways in which a request can fail without a fault in the program."""


class InputError(ValueError):
    """The input is wrong. The message names the key, the value, the cause and the cure.

    Examples
    --------
    >>> import adtopt
    >>> try:
    ...     adtopt.solve("connector-budget", gap=5)
    ... except adtopt.InputError as error:
    ...     print("the gap is 5" in str(error))
    True
    """


class NoPlanError(Exception):
    """The problem is well formed, but no plan answers it.

    Examples
    --------
    >>> import adtopt
    >>> import tomllib
    >>> problem = tomllib.loads(str(adtopt.list_cases("connector-budget")))
    >>> problem["cost"]["budget"] = 100
    >>> try:
    ...     adtopt.solve(problem)
    ... except adtopt.NoPlanError as error:
    ...     print("the least that would do is 121.2" in str(error))
    True
    """


class Serious(str):
    """A warning that the answer may not hold as promised. Any other warning is a mere note."""

    __slots__ = ()
