simplex:
  _target_: simplex.simplex
  start: 1.0
