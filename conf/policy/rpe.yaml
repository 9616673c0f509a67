rpe:
  _target_: hamid_jax.loop.policies.schedules.RobustPhase
  alpha: 2.5
  beta: 0.5
  decay_times: 1.0
