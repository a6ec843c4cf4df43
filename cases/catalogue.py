"""The bundled problem files."""

from pathlib import Path

FOLDER = Path(__file__).parent


def bundled(folder: str = "problems") -> dict[str, Path]:
    """The TOML files of a folder, by name."""
    return {path.stem: path for path in sorted((FOLDER / folder).glob("*.toml"))}
