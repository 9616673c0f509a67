markov:
  _target_: hamid_jax.fit.paper.polynomial.Markov
  rows: null  # of the Hankel matrix: a count or a list of shifts; half the samples by default
  columns: null
  svd: auto  # or dense
