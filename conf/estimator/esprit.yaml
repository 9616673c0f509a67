esprit:
  _target_: hamid_jax.estimators.literature.esprit.Esprit
  penalty: 10.0  # on entries that the hopping matrix should not have
