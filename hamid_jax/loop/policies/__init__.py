"""The built-in policies. Each has a config in conf/policy."""
