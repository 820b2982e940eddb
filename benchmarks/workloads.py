"""CascadingVI on four workloads, and against plain Numba. `python -m benchmarks.workloads` prints the table."""

import statistics
import time
from functools import cache

import fastcasc as fc

from . import plain_numba
from .clocks import microseconds_per_episode
from .inputs import SOURCE, ratings_file

EPISODES = {"layered": 30_000, "densest": 30_000, "first": 20_000, "sessions": 4_000}
BONUS_SCALES = (1.0, 0.01)
SEEDS = 8  # of fastcasc, for each run of the baseline


@cache
def workload(name: str) -> fc.CascadingMDP:
    if name == "layered":
        return fc.instances.layered(horizon=5, n_items=8, max_items=3)
    with ratings_file() as path:
        return fc.instances.from_sessions(path) if name == "sessions" else fc.instances.from_ratings(path, subset=name)


def race(name: str, scale: float, rounds: int) -> tuple[float, ...]:
    """Medians over alternating rounds of µs an episode and the speed-up; then both mean regrets."""
    mdp, episodes, learner, rows = workload(name), EPISODES[name], fc.CascadingVI(bonus_scale=scale), []
    fc.simulate(mdp, learner, 1, 1), plain_numba.regret(mdp, 1, scale, 0)  # both compile
    for index in range(rounds):
        began = time.perf_counter()
        ours = fc.simulate(mdp, learner, episodes, range(index * SEEDS, (index + 1) * SEEDS), threads=1)
        seconds, began = (time.perf_counter() - began) / SEEDS, time.perf_counter()
        plain = plain_numba.regret(mdp, episodes, scale, index)
        rows.append(
            (1e6 * seconds / episodes, (time.perf_counter() - began) / seconds, ours.regret[:, -1].mean(), plain)
        )
    columns = list(zip(*rows, strict=True))
    return *map(statistics.median, columns[:2]), *map(statistics.mean, columns[2:])


class Workloads:
    params = (tuple(EPISODES), BONUS_SCALES, (SOURCE,))
    param_names = ("workload", "bonus_scale", "source")

    def track_episode(self, name: str, scale: float, source: str) -> float:
        return microseconds_per_episode(workload(name), fc.CascadingVI(bonus_scale=scale), EPISODES[name])

    def track_speedup(self, name: str, scale: float, source: str) -> float:
        return race(name, scale, rounds=3)[1]

    track_episode.unit, track_speedup.unit = "µs/episode", "times"


if __name__ == "__main__":
    print("| Workload | K | c | µs an episode | Speed-up | Regret | The baseline's |\n|---|--:|--:|--:|--:|--:|--:|")
    for name, episodes in EPISODES.items():
        for scale in BONUS_SCALES:
            print(
                f"| {name} | {episodes:,} | {scale:g} |",
                "{:.1f} | {:.1f} | {:,.0f} | {:,.0f} |".format(*race(name, scale, 7)),
            )
