"""The step learners on models of real size, with the items shuffled. `python -m benchmarks.steps` prints the table."""

import statistics
import time
from functools import cache, partial

import numpy as np

import fastcasc as fc

from . import large
from .inputs import SOURCE, ratings_file

WORKLOADS = {  # the model, and its episodes
    "sessions": (partial(large.sessions, 25), 100_000),
    "sessions-300": (partial(large.sessions, 300), 100_000),
    "catalogue": (large.catalogue, 20_000),
    "many-states": (partial(large.random, 20_000), 100_000),
}
LEARNERS = ("GreedyVI", "PooledVI")
BANDITS = ("CascadeBetaTS", "TSCascade", "CascadeLinUCB", "CascadeLinTS")
WHOLE = ("sessions", "catalogue")
EPISODES_AT_FULL_SIZE = dict.fromkeys((*LEARNERS, "CascadeUCB1", "CascadeKLUCB", "PositionUCB", *BANDITS[:2]), 100_000)
EPISODES_AT_FULL_SIZE |= dict.fromkeys(BANDITS[2:], 2_000)  # TopRank does not fit


@cache
def workload(name: str) -> fc.CascadingMDP:
    return WORKLOADS[name][0]()


def run(name: str, mdp: fc.CascadingMDP, episodes: int, seed: int = 0) -> fc.Simulation:
    learner = fc.GreedyVI(bonus_scale=0.01) if name == "GreedyVI" else getattr(fc, name)()
    return fc.simulate(mdp, learner, episodes, [seed], shuffle_items=True)


def microseconds(name: str, mdp: fc.CascadingMDP, episodes: int) -> float:
    return 1e6 * min(run(name, mdp, episodes).seconds[0] for _ in range(3)) / episodes


def race(model: str, rounds: int) -> tuple[float, ...]:
    """Of GreedyVI: medians over alternating rounds of µs an episode and the speed-up; then both mean regrets."""
    from . import plain_steps

    mdp = workload(model)
    episodes = WORKLOADS[model][1]
    rows = []
    for seed in range(rounds):
        ours = run("GreedyVI", mdp, episodes, seed)
        seconds, regret = plain_steps.run(mdp, episodes, seed)
        rows.append((1e6 * ours.seconds[0] / episodes, seconds / ours.seconds[0], ours.regret[0, -1], regret))
    columns = list(zip(*rows, strict=True))
    return *map(statistics.median, columns[:2]), *map(statistics.mean, columns[2:])


class Workloads:
    params = (tuple(WORKLOADS), LEARNERS, (SOURCE,))
    param_names = ("workload", "learner", "source")

    def track_episode(self, model: str, name: str, source: str) -> float:
        return microseconds(name, workload(model), WORKLOADS[model][1])

    track_episode.unit = "µs/episode"


def whole(model: str, n_items: int | str, name: str) -> fc.CascadingMDP:
    features = {"n_features": 10} if "Lin" in name else {}
    with ratings_file() as path:
        if model == "sessions":
            return fc.instances.from_sessions(path, n_items, **features)
        n_states = 500 if features else "all"  # features come from the other users
        return fc.instances.from_ratings(path, n_states, n_items, start="any", **features)


class FullSize:
    """All 9,724 films, as sessions and as the catalogue from any user. The growth is from a tenth of them."""

    timeout = 900
    params = (WHOLE, tuple(EPISODES_AT_FULL_SIZE), (SOURCE,))
    param_names = ("model", "learner", "source")

    def setup_cache(self) -> dict[tuple[str, str, int | str], float]:
        return {
            (model, name, n_items): 1e6 * run(name, whole(model, n_items, name), episodes).seconds[0] / episodes
            for model in WHOLE
            for name, episodes in EPISODES_AT_FULL_SIZE.items()
            for n_items in (972, "all")
        }

    def track_episode(self, times: dict, model: str, name: str, source: str) -> float:
        return times[model, name, "all"]

    def track_growth(self, times: dict, model: str, name: str, source: str) -> float:
        return times[model, name, "all"] / times[model, name, 972]

    track_episode.unit = "µs/episode"
    track_growth.unit = "times"


class AgainstPlainNumba:
    params = (tuple(WORKLOADS), (SOURCE,))
    param_names = ("workload", "source")

    def track_speedup(self, model: str, source: str) -> float:
        return race(model, rounds=1)[1]

    track_speedup.unit = "times"


class Growth:
    """An episode on 100,000 states over one on 2,000."""

    params = LEARNERS
    param_names = ("learner",)

    def track_ratio(self, name: str) -> float:
        few, many = (microseconds(name, large.random(n_states), 100_000) for n_states in (2_000, 100_000))
        return many / few

    track_ratio.unit = "times"


class AroundARun:
    """What a further seed of 100,000 episodes on the catalogue pays beside them: shuffling, setting up, its policy."""

    params = (LEARNERS, (SOURCE,))
    param_names = ("learner", "source")

    def track_share(self, name: str, source: str) -> float:
        run(name, workload("catalogue"), 1)
        began = time.perf_counter()
        seconds = run(name, workload("catalogue"), 100_000).seconds[0]
        return (time.perf_counter() - began) / seconds - 1

    track_share.unit = "share"


class Bandits:
    """On 1,000 items with 10 features, and lists of 4."""

    params = BANDITS
    param_names = ("learner",)

    def track_step(self, name: str) -> float:
        features = np.random.default_rng(0).random((1000, 10)) / np.sqrt(10)
        return microseconds(name, fc.instances.bandit(features[:, :3].mean(axis=1), 4, features), 20_000)

    track_step.unit = "µs/step"


if __name__ == "__main__":
    print("| Workload | PooledVI, µs an episode | GreedyVI | Its speed-up | Its regret | The baseline's |")
    print("|---|--:|--:|--:|--:|--:|")
    for model, (_, episodes) in WORKLOADS.items():
        pooled = microseconds("PooledVI", workload(model), episodes)
        print(
            f"| {model} | {pooled:.1f} |", "{:.1f} | {:.1f} | {:,.0f} | {:,.0f} |".format(*race(model, 3)), flush=True
        )
