"""Numbers that look random, but depend on a key alone."""

import numpy as np

from lintree.compiled.jit import jit


@jit
def _mixed(word: np.uint64) -> np.uint64:
    """Return the finaliser of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@jit
def scramble(keys: np.ndarray) -> np.ndarray:
    """Return a hash of each 64-bit word."""
    words = np.empty(len(keys), np.uint64)
    for k in range(len(keys)):
        words[k] = _mixed(keys[k])
    return words


@jit
def draws(keys: np.ndarray, salt: np.uint64) -> np.ndarray:
    """Return a number in [0, 1] for each key."""
    numbers = np.empty(len(keys))
    for k in range(len(keys)):
        numbers[k] = _mixed(_mixed(keys[k]) + salt) / 2.0**64
    return numbers
