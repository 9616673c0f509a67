name: poisson
_target_: hamid_jax.noise.poisson.Photons
shots: null  # for each value; by default 1/sigma², and if given it replaces sigma
