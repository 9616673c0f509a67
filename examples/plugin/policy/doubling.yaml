doubling:
  _target_: doubling.Doubling
  factor: 1.4
