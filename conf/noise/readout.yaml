name: readout
_target_: hamid_jax.noise.readout.Readout
scale: 0.98
offset: 0.01
