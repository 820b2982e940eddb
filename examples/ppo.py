"""Train Stable-Baselines3's PPO on the layered instance, and score its policy exactly.

pip install ".[gym]" stable-baselines3
python examples/ppo.py
"""

import gymnasium
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env

import fastcasc as fc
from fastcasc.gym import lists_from_scores

mdp = fc.instances.layered(horizon=5, n_items=8, max_items=3)
env = gymnasium.make("fastcasc/CascadingScores-v0", mdp=mdp)
check_env(env)
model = PPO("MlpPolicy", env, gamma=1.0, seed=0, device="cpu")
observations = np.array(list(np.ndindex(mdp.horizon, mdp.n_states)))  # every [step, state]

print(f"optimal value {fc.solve(mdp).values[0, mdp.start]:.3f}")
for _ in range(5):
    model.learn(4096, reset_num_timesteps=False)
    scores, _ = model.predict(observations, deterministic=True)
    policy = lists_from_scores(scores, mdp.max_items).reshape(mdp.task.policy_shape)
    print(f"after {model.num_timesteps:>6,} steps {fc.evaluate(mdp, policy)[0, mdp.start]:.3f}")
