esprit:
  _target_: hamid_jax.estimate.literature.esprit.Esprit
  penalty: 1.0  # on entries that the hopping matrix should not have
