"""Users who do not cascade. `python -m benchmarks.click_models` prints every figure."""

import itertools

import fastcasc as fc

from . import large
from .clocks import best_seconds
from .inputs import SOURCE

USERS = {
    "impatient": fc.ClickModel(persistence=0.8),
    "several clicks": fc.ClickModel(satisfaction=0.6, persistence=0.9),
    "dependent clicks": fc.ClickModel(satisfaction=[0.9, 0.7, 0.6, 0.5, 0.4]),
    "top-heavy": fc.ClickModel(attention=[1, 0.75, 0.6, 0.3, 0.1], satisfaction=0.5),
}


def microseconds(mdp: fc.CascadingMDP, learner: fc.Learner, episodes: int) -> float:
    """A step's, in the quickest of five seeds."""
    seconds = fc.simulate(mdp, learner, episodes, seeds=5, threads=1, shuffle_items=True).seconds
    return 1e6 * seconds.min() / (episodes * mdp.horizon)


class Solving:
    params = ((25, 300, "all"), tuple(USERS), (SOURCE,))
    param_names = ("films", "user", "source")

    def track_solve(self, n_items: int | str, user: str, source: str) -> float:
        mdp = large.sessions(n_items)
        return 1e3 * best_seconds(lambda: fc.solve(mdp.with_click_model(USERS[user])))  # a model is solved only once

    track_solve.unit = "ms"


class Rankers:
    """On ten items and five places, under position bias."""

    params = (("TopRank", "PositionUCB"),)
    param_names = ("learner",)

    def track_step(self, name: str) -> float:
        bandit = fc.instances.bandit([0.3, 0.2, 0.15, 0.15, 0.15, 0.1, 0.05, 0.05, 0.01, 0.01], max_items=5)
        user = fc.ClickModel(USERS["top-heavy"].attention, satisfaction=0)
        return microseconds(bandit.with_click_model(user), getattr(fc, name)(), 30_000)

    track_step.unit = "µs/step"


class PooledStep:
    """PooledVI's step under another user, over its step under the cascade."""

    params = ((25, 300), tuple(USERS), (SOURCE,))
    param_names = ("films", "user", "source")

    def track_ratio(self, n_items: int, user: str, source: str) -> float:
        mdp = large.sessions(n_items)
        other = mdp.with_click_model(USERS[user])
        return microseconds(other, fc.PooledVI(), 10_000) / microseconds(mdp, fc.PooledVI(), 10_000)

    track_ratio.unit = "times"


class LearningTheUser:
    """PooledVI with `learn_click_model` under an impatient user: an episode, and that over one without the option."""

    params = ((25, 100, 1000, "all"), (SOURCE,))
    param_names = ("films", "source")

    def _episode(self, n_items: int | str, learns: bool) -> float:
        mdp = large.sessions(n_items).with_click_model(USERS["impatient"])
        return mdp.horizon * microseconds(mdp, fc.PooledVI(learn_click_model=learns), 50_000)

    def track_episode(self, n_items: int | str, source: str) -> float:
        return self._episode(n_items, True)

    def track_ratio(self, n_items: int | str, source: str) -> float:
        return self._episode(n_items, True) / self._episode(n_items, False)

    track_episode.unit = "µs/episode"
    track_ratio.unit = "times"


if __name__ == "__main__":
    for suite, track in (
        (Solving(), Solving.track_solve),
        (Rankers(), Rankers.track_step),
        (PooledStep(), PooledStep.track_ratio),
        (LearningTheUser(), LearningTheUser.track_episode),
    ):
        for settings in itertools.product(*suite.params):
            print(type(suite).__name__, *settings, f"{track(suite, *settings):.3g} {track.unit}", flush=True)
