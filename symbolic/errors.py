"""The two ways in which a request can fail without a fault in the program."""


class InputError(ValueError):
    """The input is wrong. The message names the key, the value, the cause and the cure."""


class NoPlanError(Exception):
    """The problem is well formed, but no plan answers it."""
