even:
  _target_: hamid_jax.loop.policies.schedules.Even
  decay_times: 2.0
