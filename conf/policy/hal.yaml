hal:
  _target_: hamid_jax.loop.policies.adaptive.FisherBatches
  reach: 2.0
