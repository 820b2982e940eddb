"""Print the tables of docs/learners.md: `python -m benchmarks.learner_tables`, with FASTCASC_RATINGS set.

The items are shuffled. Name some of small, large, greedy and bandits to print only those.
"""

import os
import sys
from collections.abc import Iterator

import numpy as np

import fastcasc as fc

from . import large
from .inputs import INSTANCES, instance
from .workloads import BONUS_SCALES, workload

EPISODES, SEEDS = 10_000, 20
LEARNERS = (
    fc.CascadingVI(),
    fc.CascadingVI(bonus_scale=0.01),
    fc.CascadingBPI(),
    fc.AdaptVI(),
    fc.AdaptBPI(),
    fc.IntervalVI(),
    fc.CascadingPSRL(),
    fc.CascadeUCB1(),
    fc.CascadeKLUCB(),
    fc.GreedyVI(),
    fc.PooledVI(),
    fc.CascadeBetaTS(),
    fc.TSCascade(),
    fc.TopRank(),
    fc.PositionUCB(),
)
FEW_SEEDS = {(fc.AdaptVI, 1): 3, (fc.AdaptBPI, 1): 3, (fc.CascadingPSRL, 1): 3}  # by learner and place in INSTANCES
BANDITS = ((2, 0.15), (4, 0.15), (8, 0.15), (2, 0.075))  # m and the gap


def mean_text(values: np.ndarray) -> str:
    """The mean and its standard error."""
    digits = int(values.mean() < 100)
    return f"{values.mean():,.{digits}f} ± {values.std(ddof=1) / np.sqrt(len(values)):,.{digits}f}"


def episodes_to_certify(learner: fc.Learner) -> str:
    if "loss_bound" not in learner.reports:
        return ""
    growth, seeds = (
        0.0 if isinstance(learner, fc.IntervalVI) else 0.01,
        2 if isinstance(learner, fc.AdaptBPI) else SEEDS,
    )
    found = fc.identify(
        instance("layered"), learner, epsilon=0.5, seeds=seeds, replan_growth=growth, shuffle_items=True
    )
    assert found.stopped.all()
    return f"{found.episodes.mean():,.0f}"


def simulate(mdp: fc.CascadingMDP, learner: fc.Learner, episodes: int, seeds: int, **options: float) -> fc.Simulation:
    return fc.simulate(mdp, learner, episodes, seeds, record=10, shuffle_items=True, **options)


def small() -> Iterator[list[str]]:
    for learner in LEARNERS:
        cells = [repr(learner)]
        for place, name in enumerate(INSTANCES):
            run = simulate(instance(name), learner, EPISODES, FEW_SEEDS.get((type(learner), place), SEEDS), threads=1)
            cells += [mean_text(run.regret[:, -1]), f"{1e6 * np.median(run.seconds) / EPISODES:.1f}"]
        yield [*cells, episodes_to_certify(learner)]


def large_cases() -> Iterator[tuple[str, fc.CascadingMDP, int, int, tuple[fc.Learner, float] | None]]:
    """A name, a model, K, PooledVI's seeds, and a strong planner with its `replan_growth`, where one is affordable."""
    for name in ("layered", "densest", "first"):
        yield name, workload(name), 10**5, 8, (fc.CascadingPSRL(), 0.0)
    yield "random", fc.instances.random(), 10**5, 8, (fc.IntervalVI(), 0.1)
    yield "sessions", large.sessions(25), 10**5, 8, (fc.CascadingPSRL(), 0.1)
    if tweets := os.environ.get("FASTCASC_TWEETS"):
        yield "MovieTweetings", fc.instances.from_sessions(tweets, n_items=100, gap=7 * 86_400), 10**5, 8, None
    yield "sessions-300", large.sessions(300), 10**5, 8, None
    yield "catalogue", large.catalogue(), 10**5, 8, None
    yield "catalogue, any user", large.catalogue("any"), 10**5, 8, None
    yield "sessions, all films", large.sessions("all"), 10**6, 4, None


def real_size() -> Iterator[list[str]]:
    for name, mdp, episodes, seeds, planner in large_cases():
        pooled = simulate(mdp, fc.PooledVI(), episodes, seeds).regret
        greedy = episodes <= 10**5 and simulate(mdp, fc.GreedyVI(bonus_scale=0.01), episodes, 1).regret[0, -1]
        planned = planner and simulate(mdp, planner[0], episodes, 1, replan_growth=planner[1]).regret[0, -1]
        fixed, last = fc.reference_losses(mdp)["most attractive items"], (pooled[:, -1] - pooled[:, -2]).mean()
        cells = [name, f"{episodes:,}", mean_text(pooled[:, -1]), f"{10 * last / episodes:.3f}"]
        yield [
            *cells,
            *(f"{regret:,.0f}" if regret else "" for regret in (greedy, planned)),
            f"{fixed * episodes:,.0f}",
        ]


def greedy() -> Iterator[list[str]]:
    for name in ("layered", "first", "sessions"):
        for scale in BONUS_SCALES:
            runs = [
                simulate(workload(name), kind(bonus_scale=scale), 10**5, 4) for kind in (fc.GreedyVI, fc.CascadingVI)
            ]
            yield [name, f"{scale:g}", *(mean_text(run.regret[:, -1]) for run in runs)]


def bandits() -> Iterator[list[str]]:
    for max_items, gap in BANDITS:
        mdp = fc.instances.bandit([0.2 - gap] * (16 - max_items) + [0.2] * max_items, max_items)
        runs = [simulate(mdp, learner, 100_000, SEEDS) for learner in (fc.CascadeUCB1(), fc.CascadeKLUCB())]
        yield [str(max_items), str(gap), *(mean_text(run.regret[:, -1]) for run in runs)]


TABLES = {"small": small, "large": real_size, "greedy": greedy, "bandits": bandits}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        for row in TABLES[table]():
            print("|", " | ".join(row), "|", flush=True)
        print()
