"""Whether a file may be written: asked before the work begins, so that none is done in vain."""

import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from adtopt.symbolic.errors import InputError

_MOST_BYTES = 200_000_000  # no report or sheet is as large


def check_output(
    path: str | os.PathLike[str], what: str, suffixes: Sequence[str], replaceable: Callable[[str], bool]
) -> None:
    """`replaceable` says, from its text, whether nothing is lost with a file that is there already."""
    name = os.fspath(path)
    try:
        target = Path(name).resolve()
        if not name.strip() or name.endswith(("/", os.sep)) or (target.exists() and not target.is_file()):
            raise InputError(f"cannot write {name!r}: give the name of a file, such as plan{suffixes[0]}")
        if Path(name).suffix.lower() not in ("", *suffixes):
            raise InputError(f"cannot write {name}: the name of {what} ends in {suffixes[0]}")
        size = target.stat().st_size if target.exists() else 0
        if size and (size > _MOST_BYTES or not replaceable(target.read_text("utf-8-sig", errors="replace"))):
            raise InputError(f"{name} is there already, and is not {what}; remove it, or choose another name")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {name}: there is no folder {Path(name).parent}")
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".adtopt-") as folder:
            Path(folder, target.name).touch()
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:  # the last two: a loop of links, and a null character
        raise InputError(f"cannot write {name}: {getattr(error, 'strerror', error)}") from None
