"""`fastcasc inspect`."""

import zipfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fastcasc as fc
from fastcasc.cli import terminal
from fastcasc.instances.ratings import describe_ratings


def inspect(
    file: Annotated[Path, Argument(help="Ratings, or a saved MDP.")],
    n_states: int | None = None,
    n_items: int | None = None,
    horizon: int | None = None,
    max_items: int | None = None,
    users: Annotated[str | None, Option(help="Ids, with commas between them.")] = None,
    items: Annotated[str | None, Option(help="Ids, with commas between them.")] = None,
    columns: Annotated[str | None, Option(help="user,item,rating[,timestamp]: names, or positions from 0.")] = None,
    scale: Annotated[float | None, Option(help="The highest possible rating.")] = None,
    separator: str | None = None,
    encoding: str | None = None,
    time_format: Annotated[str | None, Option(help="As for strptime.")] = None,
    skip_unrated: Annotated[bool | None, Option("--skip-unrated", help="Leave out rows with no rating.")] = None,
) -> None:
    """Show what is read from a file, and the instance that it makes. The options are those of from_ratings."""
    options = {name: value for name, value in locals().items() if name != "file" and value is not None}
    if _is_saved_model(file):
        if options:
            raise ValueError(f"--{next(iter(options)).replace('_', '-')} is for ratings, and {file} is a saved MDP")
        terminal.print_model(fc.CascadingMDP.load(file), {"read": f"{file}, a saved MDP"})
        return
    for name in {"users", "items", "columns"} & options.keys():
        parts = [part.strip() for part in options[name].split(",")]
        options[name] = [int(part) if name == "columns" and part.isdecimal() else part for part in parts]
    terminal.print_model(*describe_ratings(file, **options))


def _is_saved_model(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return "header.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return file.suffix == ".npz"
