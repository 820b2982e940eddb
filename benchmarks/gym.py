"""Steps per second through the Gymnasium environments, with resets and the checks of every action."""

import time

import gymnasium

import fastcasc.gym  # noqa: F401 (registers the environment)

EPISODES = 500


class Steps:
    params = (("single", "64", "4096"), ("Cascading", "CascadingScores"))
    param_names = ("environments", "name")

    def setup(self, environments: str, name: str) -> None:
        if environments == "single":
            self.width, self.env = 1, gymnasium.make(f"fastcasc/{name}-v0")
        else:
            self.width = int(environments)
            self.env = gymnasium.make_vec(f"fastcasc/{name}-v0", num_envs=self.width)
        self.env.action_space.seed(0)
        self.actions = [self.env.action_space.sample() for _ in range(self.env.unwrapped.mdp.horizon)]
        self.env.reset(seed=0)
        self.env.step(self.actions[0])  # compiles

    def track_steps_per_second(self, environments: str, name: str) -> float:
        start = time.perf_counter()
        for _ in range(EPISODES):
            self.env.reset()
            for action in self.actions:
                self.env.step(action)
        return EPISODES * len(self.actions) * self.width / (time.perf_counter() - start)

    track_steps_per_second.unit = "steps/s"
