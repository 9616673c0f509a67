name: laplace
_target_: laplace.Laplace
