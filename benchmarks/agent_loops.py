"""What a loop's habits cost PooledVI. `python -m benchmarks.agent_loops` prints the tables, not asv."""

import pickle
from collections import deque
from collections.abc import Callable

import numpy as np

import fastcasc as fc
from fastcasc.gym import CascadingEnv

from . import large
from .learner_tables import mean_text

EPISODES = 20_000
SEEDS = 20
STOCK_SEEDS = 8
Stock = Callable[[int, np.random.Generator], np.ndarray | None]  # from the episode, the items that are allowed


def play(
    mdp: fc.CascadingMDP,
    seed: int,
    n_users: int = 1,
    delay: int = 0,
    saves: bool = False,
    stock: Stock = lambda episode, rng: None,
    n_known: int | None = None,
) -> np.ndarray:
    """Each episode's regret and reward. n_known: the Agent is built on only so many of the first items."""
    users = [CascadingEnv(mdp, gaps=True, shuffle_items=seed, stop_when_final=True) for _ in range(n_users)]
    task = users[0].mdp.task
    task = fc.Task(task.reward[:, :n_known], task.horizon, task.max_items, task.start, is_final=task.is_final)
    agent = fc.Agent(fc.PooledVI(), task)
    rng = np.random.default_rng(seed)
    places = [user.reset(seed=int(rng.integers(2**32)))[0] for user in users]
    totals = np.zeros((2, EPISODES))
    waiting: deque[dict] = deque()
    episode = turn = 0
    while episode < EPISODES:
        turn = (turn + 1) % n_users
        items = agent.choose(*places[turn], allowed=stock(episode, rng))
        places[turn], reward, has_ended, _, info = users[turn].step(items)
        totals[:, episode] += info["gap"], reward
        waiting.append(info)
        if len(waiting) > delay:
            agent.observe(waiting.popleft())
        if has_ended:
            places[turn] = users[turn].reset()[0]
            episode += 1
            if saves and episode % 1000 == 0:
                agent = pickle.loads(pickle.dumps(agent))
    return totals


HABITS = {
    "One user at a time": {},
    "Saved and loaded every 1,000 episodes": {"saves": True},
    "100 users at once": {"n_users": 100},
    "Feedback 100 steps late": {"delay": 100},
    "Feedback 1,000 steps late": {"delay": 1000},
}
STOCKS = {
    "All 25 films": {},
    "An Agent built on 20": {"n_known": 20},
    "The other 5 are never allowed": {"stock": lambda episode, rng: np.arange(20)},
    "Those 5 come back halfway": {"stock": lambda episode, rng: np.arange(20 if episode < EPISODES // 2 else 25)},
    "A random half at each request": {"stock": lambda episode, rng: rng.permutation(25)[: 12 + rng.integers(2)]},
}

if __name__ == "__main__":
    sessions = large.sessions(25)
    regret = fc.simulate(sessions, fc.PooledVI(), EPISODES, SEEDS, threads=1, shuffle_items=True).regret[:, -1]
    print("| `simulate` |", mean_text(regret), "|")
    for title, options in HABITS.items():
        regret = np.array([play(sessions, seed, **options)[0].sum() for seed in range(SEEDS)])
        print(f"| {title} | {mean_text(regret)} |", flush=True)
    for title, options in STOCKS.items():
        regret, reward = np.stack([play(sessions, seed, **options) for seed in range(STOCK_SEEDS)], axis=1)
        last = reward[:, -EPISODES // 4 :].mean()
        print(f"| {title} | {mean_text(regret.sum(axis=1))} | {reward.mean():.2f} | {last:.2f} |", flush=True)
