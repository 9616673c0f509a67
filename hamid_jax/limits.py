"""Sizes past which input is refused before memory grows. docs/limits.md lists them."""

TRACE_FILE_BYTES = 64 * 2**20
TRACE_UNPACKED_BYTES = 256 * 2**20
TRACE_COLUMNS = 4096
SAMPLES = 200_000
JITTER_LATTICE = 10_000_000  # points

MODEL_FILE_BYTES = 2**20
YAML_ALIASES = 200
YAML_NODES = 100_000
YAML_DEPTH = 20
QUBITS = 512
LEVELS = 10
PARAMETERS = 2048
SETTINGS = 16
OPERATOR_STRINGS = 4096  # in one product, such as `Ad1 A2`
MODEL_STRINGS = 100_000  # in one operator
EXPRESSION_LENGTH = 2000
EXPRESSION_DEPTH = 50
EXPRESSION_DEGREE = 8
EXPRESSION_TERMS = 1000
EXPRESSION_FUNCTIONS = 256

ACCESSIBLE_SET = 2048  # Pauli strings
KETS = 4096
MATRIX_UNITS = 16_384

# Numbers held at once for one trace's derivatives.
JACOBIAN_ENTRIES = 50_000_000
# Floating-point operations for one trace's derivatives: some ten seconds of a core.
JACOBIAN_WORK = 4e11

POLYNOMIAL_UNKNOWNS = 8
POLYNOMIAL_STATES = 16
POLYNOMIAL_BEZOUT = 6000

SHOTS = 1e14  # a float cannot count more
TRIALS = 100_000_000
