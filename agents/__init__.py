"""The built-in agents. `kobold_gym.make_agent(name)` builds one by its name, such as `ppo`."""
