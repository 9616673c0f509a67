"""Why a model can be beyond the polynomial route."""

from hamid_jax import limits
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.system import LinearSystem
from hamid_jax.errors import UnsupportedError


def too_large(how: str) -> UnsupportedError:
    return UnsupportedError(
        f"the polynomial system is too large to finish: {how}; use estimator=ml, which needs no "
        "polynomials"
    )


def polynomial_system(dynamics: Dynamics) -> LinearSystem:
    """The model's real linear system, if its transfer function is a small polynomial one."""
    unknowns, system = len(dynamics.names), dynamics.system
    symbols = dynamics.model.symbols
    monomials = [
        m for entry in (*system.generator.values(), *system.readout.values()) for m in entry
    ]
    factors = [factor for monomial in monomials for factor in monomial]
    obstacles = {
        "has settings": bool(dynamics.model.settings),
        "has a delay": any(system.delays),
        "uses the time t": symbols.time in symbols.variables_in(monomials),
        "divides by a parameter": any(power < 0 for _, power in factors),
        "applies a function to a parameter": any(symbol > symbols.time for symbol, _ in factors),
    }
    for obstacle, holds in obstacles.items():
        if holds:
            raise UnsupportedError(
                "paper and markov need a transfer function that is polynomial in the parameters, "
                f"and this model {obstacle}; use estimator=ml"
            )
    small = unknowns <= limits.POLYNOMIAL_UNKNOWNS and system.size <= limits.POLYNOMIAL_STATES
    linear = dynamics.linear if small else None
    if linear is None or linear.size > limits.POLYNOMIAL_STATES:
        raise too_large(
            f"{unknowns} unknowns and {(linear or system).size} states, where the limits are "
            f"{limits.POLYNOMIAL_UNKNOWNS} and {limits.POLYNOMIAL_STATES}"
        )
    return linear
