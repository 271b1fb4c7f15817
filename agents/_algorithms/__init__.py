"""The built-in agents. Each settings file here names one, and lies beside its class.

To add one, subclass `Agent` (from `farmenv.agents._agent`), with `save` and `load`, since the tests
train, save and reload every agent. Give it a colour in _training/colours.py, and a settings file
NAME.toml whose first line is the comment that `farmenv list` prints. Its keys are:

    class       module:Class; several files may share one
    env_id      the environment that it learns in
    any_env_id  optional: true if a user may choose another
    num_envs    the most farms that it plays at once
    extra       optional: "train" if it needs torch or stable-baselines3
    [settings]  keyword arguments for the class; the table may be empty
"""
