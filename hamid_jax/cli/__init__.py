"""The `hamid` command: the only place that knows Hydra, argv or a terminal."""
