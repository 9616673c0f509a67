"""Sizes past which input is refused before memory grows. docs/limits.md lists them."""

TRACE_FILE_BYTES = 64 * 2**20
TRACE_UNPACKED_BYTES = 256 * 2**20
TRACE_COLUMNS = 8192
SAMPLES = 200_000
# A long table repeats its state in every row, so it is large but holds little.
LONG_TABLE_BYTES = 2**30
LONG_TABLE_ROWS = 5_000_000
LONG_TABLE_ENTRIES = 20_000_000  # distinct times × channels
JITTER_LATTICE = 10_000_000  # points

MODEL_FILE_BYTES = 2**20
YAML_ALIASES = 200
YAML_NODES = 100_000
YAML_DEPTH = 20
QUBITS = 2048
LEVELS = 100
PARAMETERS = 32_768
CANDIDATES = 16_384
SETTINGS = 16
OPERATOR_STRINGS = 4096  # in one product, such as `Ad1 A2`
MODEL_STRINGS = 100_000  # in one operator
EXPRESSION_LENGTH = 2000
EXPRESSION_DEPTH = 50
EXPRESSION_DEGREE = 8
EXPRESSION_TERMS = 1000
EXPRESSION_FUNCTIONS = 1024

WAVEFORM_POINTS = 4096
AVERAGES = 6
QUADRATURE_NODES = 2048  # of one variable, and 16 times as many for several
SEQUENCE_STEPS = 2000  # as written, in all experiments
REPEATS = 10**9
STEP_TURN = 2e4  # radians in one step that changes in time, each of which takes a time step
UNROLLED_STEPS = 50_000  # of one trace, where repeats cannot be taken by squaring

ACCESSIBLE_SET = 2048  # Pauli strings
KETS = 4096
MATRIX_UNITS = 16_384

# Numbers held at once for one trace's derivatives.
JACOBIAN_ENTRIES = 50_000_000
# Floating-point operations for one trace's derivatives: some ten seconds of a core.
JACOBIAN_WORK = 4e11

CLUSTER_BITS = 21  # qubits of a ket, or twice those of a density matrix
CLUSTER_TABLE = 2**27  # amplitudes × distinct flips of the Hamiltonian's strings
# Products for one trace, of which a core does some 3e9 a second. Local clusters get the second.
WHOLE_WORK = 1e11
WORK_A_SITE = 6e8

POLYNOMIAL_UNKNOWNS = 8
POLYNOMIAL_STATES = 16
POLYNOMIAL_BEZOUT = 6000

SHOTS = 1e14  # a float cannot count more
TRIALS = 100_000_000
LABEL_LENGTH = 80  # characters of a label or a unit
OUTCOMES = 256  # of one circuit on sites of more than two levels, whose transform is dense
PLAN_ROWS = 20_000
ROUNDS = 10_000  # of one loop
