greedy:
  _target_: hamid_jax.loop.policies.adaptive.GreedyVariance
  pickiness: 15.0
