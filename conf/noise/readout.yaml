name: readout
_target_: hamid_jax.traces.noise.Readout
scale: 0.98
offset: 0.01
