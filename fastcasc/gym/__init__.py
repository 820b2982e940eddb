"""Gymnasium environments on the compiled step. Importing this module registers them."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    if error.name != "gymnasium":
        raise
    raise ImportError('fastcasc.gym needs Gymnasium: run pip install ".[gym]" in a clone of fastcasc') from error

from fastcasc.gym.actions import ItemLists, lists_from_scores
from fastcasc.gym.environments import CascadingEnv, CascadingScoresEnv, CascadingScoresVectorEnv, CascadingVectorEnv

__all__ = [
    "CascadingEnv",
    "CascadingScoresEnv",
    "CascadingScoresVectorEnv",
    "CascadingVectorEnv",
    "ItemLists",
    "lists_from_scores",
]

for _name in ("Cascading", "CascadingScores"):
    gymnasium.register(
        f"fastcasc/{_name}-v0", f"fastcasc.gym:{_name}Env", vector_entry_point=f"fastcasc.gym:{_name}VectorEnv"
    )
