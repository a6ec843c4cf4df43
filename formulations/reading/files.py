"""The one place where files are read and written."""

import codecs
import json
import os
import re
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from adtopt.symbolic.errors import InputError

MAX_DOCUMENT_BYTES = 1_000_000
MAX_RESULT_BYTES = 100_000_000  # a saved result lists every inspection time

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB")
    return content


def decode(content: bytes) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, or else in the Windows code page, with plain line ends."""
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1] or ["utf-8", "cp1252"]
    if len(encodings) > 1 and b"\0" in content[:200]:
        encodings = ["utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings:
        try:
            return content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise InputError("the file is not text in a known encoding; save it as UTF-8")


def read_document(path: Path) -> dict[str, Any]:
    """A TOML file, or a JSON file that holds an object."""
    content = read_bytes(path, MAX_RESULT_BYTES if path.suffix.lower() == ".json" else MAX_DOCUMENT_BYTES)
    text = decode(content)
    if not text.strip():
        raise InputError("the file is empty")
    if not _is_unicode(content):
        _require_western(content)
    is_json = text.lstrip().startswith("{")
    try:
        return json.loads(text) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError("the file is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}{_hint(text, str(error))}") from None


def _require_western(content: bytes) -> None:
    """Refuse what the Windows code page would garble outside comments: other scripts, and UTF-8 with stray bytes."""
    for number, line in enumerate(content.splitlines(), 1):
        if re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81-\x9f]\\", line.split(b"#")[0]):
            raise InputError(f"line {number} is in an encoding that cannot be told for sure; save the file as UTF-8")


def _is_unicode(content: bytes) -> bool:
    marked = content.startswith(tuple(mark for mark, _ in _MARKS)) or b"\0" in content[:200]
    return marked or content.decode(errors="ignore").encode() == content


def _hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = "".join(text.split("\n")[int(found[1]) - 1 :][:1]).strip()[:100] if found else ""
    cures = {
        r"^```": "remove the lines with ```",
        r"[“”‘’]": 'use straight quotes: "',
        r"=\s*-?\d+,\d": "write decimals with a point",
        r"[=\[,]\s*-?\.\d": "write a digit before the decimal point",
        r"[\u00a0\u200b]": "the line holds a no-break or invisible space",
        r"=\s*[−–]": "write a minus sign as -",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r"=\s*[A-Za-z(]": "put text and formulas in quotes",
    }
    cure = next((f"; {cure}" for pattern, cure in cures.items() if re.search(pattern, line)), "")
    return f" in {line!r}{cure}" if line else ""


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write the file whole or not at all."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not an ordinary file")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".adtopt-") as folder:
            draft = Path(folder, target.name)
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
