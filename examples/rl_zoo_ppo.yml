# python -m rl_zoo3.train --algo ppo --env SixRoom-v0 --gym-packages building_env --conf-file examples/rl_zoo_ppo.yml
SixRoom-v0:
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 16
  n_steps: 64
  batch_size: 256
  n_epochs: 5
  gamma: 0.8  # a room's air forgets an action within a few steps
  learning_rate: 0.001
  normalize: "dict(norm_obs=False, norm_reward=True)"  # the observations are scaled already
  policy_kwargs: "dict(log_std_init=-1)"
