name: stray
_target_: stray.stray
size: 0.1
fit: false
min: null
max: null
