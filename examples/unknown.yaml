# Four qubits in a chain, of which nothing else is known.
qubits: 4
graph: chain
candidates: {weight: 2, jumps: [L]}
