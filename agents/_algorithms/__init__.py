"""The built-in agents. Each settings file here names one, and lies beside its class."""
