name: sensor
_target_: hamid_jax.model.sensor.sensor
pulses: 4  # π pulses, whose spacing is t
