"""
An operator for huge tensors
============================

The state of a chain of 12 qubits follows from the expectation values of some Pauli strings. Those
of all ``4**12`` strings form a real tensor. For a matrix product state of bond dimension 2 it is a
tensor train of rank 4. The usual method, linear inversion, takes each string that was not measured
for 0, and so needs thousands of times as many values. The operator works on the network, so the
tensor is never formed.
"""

import matplotlib.pyplot as plt
import numpy as np

import lintree as lt
from lintree import plot
from lintree.testing import check_measurement

QUBITS = 12
PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class PauliStrings(lt.Measurement):
    """One row for each string, such as "IXZI"."""

    def __init__(self, strings):
        super().__init__((4,) * len(strings[0]), len(strings))
        self.letters = np.array([[[c == p for p in "IXYZ"] for c in s] for s in strings], float)

    def factors(self, tree, vertex, incoming):
        own = self.letters[:, vertex] if vertex < tree.ndim else np.ones((self.shape[0], 1))
        return [own, *incoming.values()]

    def branch_message(self, tree, vertex, core, incoming):
        first, *others = self.factors(tree, vertex, incoming)
        message = np.tensordot(first, core, 1)
        for factor in others:
            message = np.einsum("li,li...->l...", factor, message)
        return message

    def local_map(self, tree, vertex, incoming):
        return lt.RankOne(self.factors(tree, vertex, incoming))


def prepare(rng):
    """Rotate each qubit at random, then entangle each with the next by a controlled phase."""
    state = np.ones(())
    for _ in range(QUBITS):
        state = np.multiply.outer(state, rng.standard_normal(2) + 1j * rng.standard_normal(2))
    for qubit in range(QUBITS - 1):
        state.reshape(2**qubit, 2, 2, -1)[:, 1, 1] *= np.exp(1j * rng.uniform(0.5, 1.5))
    return state.ravel() / np.linalg.norm(state)


def expectation(state, string):
    moved = state
    for qubit, letter in enumerate(string):
        if letter != "I":
            moved = PAULI["IXYZ".index(letter)] @ moved.reshape(2**qubit, 2, -1)
    return np.vdot(state, moved).real


def random_string(rng):
    """Short strings have large expectations, and so tell most."""
    start, length = rng.integers(QUBITS), rng.integers(2, 8)
    letters = np.full(QUBITS, "I")
    letters[(start + np.arange(length)) % QUBITS] = rng.choice(list("IXYZ"), length)
    return "".join(letters)


rng = np.random.default_rng(0)
state = prepare(rng)
strings = sorted({random_string(rng) for _ in range(8000)})
check_measurement(PauliStrings(strings[:20]))

values = [expectation(state, string) for string in strings]
result = lt.recover(PauliStrings(strings), values, family="tt")

unseen = ["".join(letters) for letters in rng.choice(list("IXYZ"), (200, QUBITS))]
expected = np.array([expectation(state, string) for string in unseen])
error = np.linalg.norm(PauliStrings(unseen).measure(result.tensor) - expected)
print(f"{len(strings)} of {4**QUBITS} strings: {result}")
print(f"error of linear inversion: {(1 - np.sum(np.square(values)) / 2**QUBITS) ** 0.5:.2f}")
print(f"purity: {result.tensor.norm() ** 2 / 2**QUBITS:.6f}")
print(f"error on strings over the whole chain: {error / np.linalg.norm(expected):.1e}")

plot.singular_values(result)
plt.show()
