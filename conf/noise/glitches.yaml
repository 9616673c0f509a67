name: glitches
_target_: hamid_jax.noise.glitches.Glitches
rate: 0.02  # the probability of a glitch in each sample
size: 20.0  # in sigma
