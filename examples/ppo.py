"""Train Stable-Baselines3's PPO on the layered instance, and score its policy and its regret exactly.

pip install ".[gym]" stable-baselines3
python examples/ppo.py
"""

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env

import fastcasc as fc
from fastcasc.gym import lists_from_scores

mdp = fc.instances.layered(horizon=5, n_items=8, max_items=3)
env = make_vec_env("fastcasc/CascadingScores-v0", env_kwargs={"mdp": mdp, "gaps": True})
check_env(env.envs[0].unwrapped)
model = PPO("MlpPolicy", env, gamma=1.0, seed=0, device="cpu")
observations = np.array(list(np.ndindex(mdp.horizon, mdp.n_states)))  # every [step, state]
gaps = []


def note_gaps(training: dict, _: dict) -> bool:
    gaps.extend(info["gap"] for info in training["infos"])
    return True


print(f"optimal value {fc.solve(mdp).values[0, mdp.start]:.3f}")
for _ in range(5):
    model.learn(4096, note_gaps, reset_num_timesteps=False)
    scores, _ = model.predict(observations, deterministic=True)
    policy = lists_from_scores(scores, mdp.max_items).reshape(mdp.task.policy_shape)
    value = fc.evaluate(mdp, policy)[0, mdp.start]
    print(f"after {model.num_timesteps:>6,} steps: value {value:.3f}, regret so far {sum(gaps):,.0f}")
