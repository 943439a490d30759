"""The model files that ship with the package."""

from pathlib import Path
from typing import TYPE_CHECKING

from gpusim.errors import require_choice

if TYPE_CHECKING:
    from gpusim.model.model import Model

FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def example_text(name: str) -> str:
    require_choice("example", name, example_names())
    return (FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def example(name: str) -> "Model":
    """A shipped model, such as "mm1k". `gpusim example` lists them."""
    from gpusim.model.files.loading import load_model

    require_choice("example", name, example_names())
    return load_model(FOLDER / f"{name}.toml")
