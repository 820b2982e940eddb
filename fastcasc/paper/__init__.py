"""The paper's experiments, as sweep files: `full`, and `quick` for a first look."""

from pathlib import Path
from typing import NamedTuple


class PaperSweep(NamedTuple):
    name: str
    needs_ratings: bool = False
    log_y: bool = False
    compares_subsets: bool = False

    def path(self, quick: bool) -> Path:
        return Path(__file__).parent / ("quick" if quick else "full") / f"{self.name}.toml"


SWEEPS = (
    PaperSweep("layered-regret"),
    PaperSweep("layered-identification", log_y=True),
    PaperSweep("movielens", needs_ratings=True, compares_subsets=True),
    PaperSweep("movielens-tuned", needs_ratings=True, compares_subsets=True),
    PaperSweep("movielens-oracle", needs_ratings=True),
)
