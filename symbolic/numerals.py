"""Numbers as they stand in a sentence."""

_COUNTED = ("second", "minute", "hour", "day", "week", "month", "year", "cycle")


def grouped(value: float, digits: int = 3) -> str:
    """Rounded to so many significant digits, with the thousands set off: 34,100."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.15g}" if 1 <= abs(rounded) < 1e12 else f"{rounded:.{digits}g}"


def unit_after(amount: str, time_unit: str | None) -> str | None:
    """A unit of time that is written out takes its plural: 3 months."""
    return f"{time_unit}s" if time_unit in _COUNTED and amount != "1" else time_unit
