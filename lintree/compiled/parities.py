"""Two searches for signs whose products over given subsets agree with noisy targets."""

import numpy as np

from lintree.compiled.jit import jit

_WORD = 64


@jit
def anneal(
    starts: np.ndarray, rows: np.ndarray, gains: np.ndarray, signs: np.ndarray, slack: np.ndarray
) -> np.ndarray:
    """Walk by Metropolis' rule, and return the signs under which `gains` had the highest sum.

    Flipping sign ``v`` negates the gains in ``rows[starts[v]:starts[v + 1]]``. Pass ``k`` flips
    it unless those add up to more than ``slack[k, v]``. `gains` and `signs` change in place.
    """
    best, lead = signs.copy(), 0.0
    for allowed in slack:
        for v in range(len(signs)):
            mine, loss = rows[starts[v] : starts[v + 1]], 0.0
            for row in mine:
                loss += gains[row]
            if loss < allowed[v]:
                signs[v], lead = -signs[v], lead - loss
                for row in mine:
                    gains[row] = -gains[row]
        if lead > 0:
            best, lead = signs.copy(), 0.0
    return best


@jit
def _ones(word: np.uint64) -> np.int64:
    """Count the set bits, in the form that the compiler turns into one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@jit
def _eliminate(table: np.ndarray, order: np.ndarray) -> int:
    """Clear the first independent bits of `order` in all columns but one each; return how many.

    The last column is reduced like the others, but is never a pivot.
    """
    words, columns = table.shape
    masks, rank = np.empty(columns, np.uint64), 0
    for bit in order:
        word, shift, pivot = bit // _WORD, np.uint64(bit % _WORD), rank
        while pivot < columns - 1 and not (table[word, pivot] >> shift) & np.uint64(1):
            pivot += 1
        if pivot == columns - 1:
            continue
        for w in range(words):
            table[w, rank], table[w, pivot] = table[w, pivot], table[w, rank]
        for column in range(columns):
            masks[column] = np.uint64(0) - ((table[word, column] >> shift) & np.uint64(1))
        masks[rank] = 0
        for w in range(words):
            bits = table[w, rank]
            for column in range(columns):
                table[w, column] ^= bits & masks[column]
        rank += 1
    return rank


@jit
def decode(table: np.ndarray, counted: int, orders: np.ndarray) -> np.ndarray:
    """Add columns of bits to the last so that few ones stay in its first `counted` words.

    This is Lee and Brickell's information-set decoding: each of the `orders` trusts its first
    independent bits, but for any two. `table` changes in place; the best sum is returned.
    """
    words, columns = table.shape
    best, fewest = table[:, -1].copy(), _WORD * counted + 1
    ones = np.empty(columns, np.int64)
    for order in orders:
        rank = _eliminate(table, order)
        for first in range(rank):
            # As a partner, `first` itself gives no error, and a column beyond the rank only one.
            count = min(rank + 1, columns - 1) - first
            for k in range(count):
                ones[k] = 0
            for w in range(counted):
                bits, partners = table[w, -1] ^ table[w, first], table[w, first:]
                for k in range(count):
                    ones[k] += _ones(bits ^ partners[k])
            for k in range(count):
                if ones[k] < fewest:
                    fewest = ones[k]
                    for w in range(words):
                        best[w] = table[w, -1] ^ table[w, first] ^ table[w, first + k]
    return best
