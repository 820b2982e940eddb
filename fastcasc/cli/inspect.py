"""`fastcasc inspect`."""

import re
import zipfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

import fastcasc as fc
from fastcasc.cli import advice, flags, terminal
from fastcasc.cli.flags import flag
from fastcasc.cli.kinds import DESCRIBE, Kind, options_of, resembled
from fastcasc.instances.choosing import Described
from fastcasc.instances.click_comparison import compare_click_models
from fastcasc.instances.sharing import reading_once

_CLICK_MODEL = (
    "One to fit to a log of lists: position, dependent, satisfaction or navigation. "
    "Or a user for any model, as in persistence=0.8 or attention=1,0.6,0.3,satisfaction=0.5."
)
_OF_A_USER = ("attention", "satisfaction", "persistence", "item_satisfaction")


def inspect(
    file: Annotated[Path, Argument(help="Ratings, timed events, a log of lists, or a saved MDP.")],
    n_states: flags.Size = None,
    n_items: flags.Size = None,
    horizon: int | None = None,
    max_items: int | None = None,
    users: flags.Ids = None,
    items: flags.Ids = None,
    columns: flags.Columns = None,
    scale: Annotated[str | None, Option(help="The highest possible rating, or lowest,highest.")] = None,
    separator: str | None = None,
    encoding: str | None = None,
    time_format: flags.TimeFormat = None,
    skip_unrated: Annotated[bool | None, Option("--skip-unrated", help="Leave out rows with no rating.")] = None,
    unrated: Annotated[str | None, Option(help="The ratings that mean not rated, with commas between them.")] = None,
    kind: Annotated[Kind | None, Option(help="By default the one that the options and the columns fit best.")] = None,
    subset: Annotated[str | None, Option(help="densest, first or random.")] = None,
    seed: int | None = None,
    start: Annotated[str | None, Option(help="The user in which an episode starts: first or any.")] = None,
    ties: Annotated[str | None, Option(help="The order of events that share a time: file or shuffle.")] = None,
    gap: Annotated[float | None, Option(help="The longest pause within a session, in seconds.")] = None,
    window: int | None = None,
    smoothing: float | None = None,
    patience: float | None = None,
    list_separator: str | None = None,
    padding: flags.Padding = None,
    skip_incomplete: flags.SkipIncomplete = None,
    sequences: Annotated[bool | None, Option("--sequences", help="A row is an id, then its items.")] = None,
    n_features: Annotated[int | None, Option(help="Of each item, from other users or every second session.")] = None,
    click_model: Annotated[str | None, Option(help=_CLICK_MODEL)] = None,
    pooling: Annotated[bool | None, Option("--pooling", help="Start a pair from its item and its state.")] = None,
) -> None:
    """Show what is read from a file, and the instance that it makes. The options are those of its kind."""
    options = flags.parsed(locals())
    user = _user(options.pop("click_model")) if "=" in options.get("click_model", "") else None
    if not _is_saved_model(file):
        mdp, facts = _describe(file, options, [flag("click_model"), str(click_model)] if user else [])
    elif options:
        raise ValueError(f"{flag(next(iter(options)))} is for ratings and logs, and {file} is a saved MDP")
    else:
        mdp = fc.CascadingMDP.load(file)
        facts = {"read": f"{file}, a saved MDP"}
    if user:
        mdp = mdp.with_click_model(user)
    if not mdp.click_model.is_cascade:
        facts["click model"] = repr(mdp.click_model)
    losses = {f"loss: {name}": f"{loss:.6g} an episode" for name, loss in fc.reference_losses(mdp).items()}
    terminal.print_model(mdp, facts | losses)


def _describe(file: Path, options: dict[str, Any], other_words: list[str]) -> Described:
    """Choose the kind, and build the model and its facts.

    If that fails, the error suggests a command. `other_words` are flags that this command must repeat, but that are not
    in `options`.
    """
    kinds = [options.pop("kind")] if "kind" in options else list(Kind)
    for name in options:
        fitting = [kind for kind in kinds if name in options_of(kind)]
        if not fitting:
            raise ValueError(f"{flag(name)} is not an option of {' or '.join(kinds)}")
        kinds = fitting
    if options.keys() & {"padding", "list_separator"} and "sequences" not in options and Kind.from_clicks in kinds:
        kinds = [Kind.from_clicks]
    kind = kinds[0] if len(kinds) == 1 else resembled(file, kinds, options)
    with reading_once():
        try:
            mdp, facts = DESCRIBE[kind](file, **options)
        except ValueError as error:
            raise ValueError(f"{error}\n{advice.what_to_try(file, kind, options, error, other_words)}") from None
        comparison = compare_click_models(file, **options) if kind is Kind.from_clicks else {}
    return mdp, {"kind": str(kind)} | facts | comparison


def _user(text: str) -> fc.ClickModel:
    """Parse a click model from `attention=1,0.5,persistence=0.8`, or the same written as a sweep file's table."""
    before, *parts = re.split(r"(\w+)\s*=", re.sub(r"[][{}]", "", text))
    names = parts[::2]
    if before.strip() or not names or len(set(names) & set(_OF_A_USER)) < len(names):
        raise BadParameter(f"{text!r} must set some of {', '.join(_OF_A_USER)}, once each", param_hint="--click-model")
    chances: dict[str, Any] = {
        name: flags.numbers_in("click_model", part) for name, part in zip(names, parts[1::2], strict=True)
    }
    return fc.ClickModel(**chances)


def _is_saved_model(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return "header.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return file.suffix == ".npz"
