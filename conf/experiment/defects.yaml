# @package _global_
# The published chain with one defect at a time. Both estimators ignore it, and ml also fits it.
out: runs/defects
trials: 400
sigma: 0.01
points:
  - {defect: none}
  - {defect: &loss {name: loss, size: [0.0005, 0.002, 0.005, 0.02, 0.05]}}
  - {defect: &dephasing {name: dephasing, size: [0.0005, 0.002, 0.005, 0.02, 0.05]}}
  - {defect: &zz {name: zz, size: [0.003, 0.01, 0.03, 0.1, 0.3]}}
  - {defect: &far_coupling {name: far_coupling, size: [0.003, 0.01, 0.03, 0.1, 0.3]}}
  - {defect: &preparation {name: preparation, size: [0.002, 0.005, 0.01, 0.02, 0.05]}}
  - {defect: &delay {name: delay, size: [0.001, 0.002, 0.005, 0.01, 0.03]}}
  # Fitting either of these two takes seconds a trial, so they are only ignored.
  - {defect: {name: ramp, size: [0.003, 0.01, 0.03, 0.1, 0.3]}}
  - {defect: {name: spread, size: [0.003, 0.01, 0.02, 0.03, 0.1]}}
  - {estimator: ml, defect: {<<: *loss, fit: true}}
  - {estimator: ml, defect: {<<: *dephasing, fit: true}}
  - {estimator: ml, defect: {<<: *zz, fit: true}}
  - {estimator: ml, defect: {<<: *far_coupling, fit: true}}
  - {estimator: ml, defect: {<<: *preparation, fit: true}}
  - {estimator: ml, defect: {<<: *delay, fit: true}}
  # The chain has no pulses, so this is a sensor with one nuclear spin.
  - &sensor {estimator: ml, model: sensor, n: 2, dt: 0.1, samples: 64, defect: none}
  - {<<: *sensor, defect: {name: pulse_angle, size: [0.01, 0.02, 0.05, 0.1, 0.2]}}
  - {<<: *sensor, defect: {name: pulse_angle, size: 0.1, fit: true, min: 0}}  # it hides the sign
