"""Samples of a peaked function, of which a few hold nearly all of the norm."""

import dataclasses

import numpy as np

# Of a peaked function's values, a tenth are this many times farther from the median than half are.
_PEAKED = 10


def heights(values: np.ndarray) -> np.ndarray:
    """Return how far each value is from the level of most."""
    level = np.median(values.real) + (1j * np.median(values.imag) if np.iscomplexobj(values) else 0)
    return np.abs(values - level)


def is_peaked(values: np.ndarray) -> bool:
    """Tell whether the values rise by orders of magnitude, and not just by errors or a penalty."""
    sizes = heights(values)
    if not len(rest := sizes[sizes < sizes.max()]):
        return False
    usual, high = np.quantile(rest, [0.5, 0.9])
    return bool(high >= _PEAKED * usual)


@dataclasses.dataclass(frozen=True)
class Peak:
    """A distribution of positions around a peak, with the `odds` of each mode's slices."""

    odds: list[np.ndarray]

    @classmethod
    def of(cls, shape: tuple[int, ...], positions: np.ndarray, values: np.ndarray) -> "Peak":
        """Give each slice the height of its highest sample, which is wider than the squares are."""
        sizes, odds = heights(values), [np.zeros(size) for size in shape]
        for slices, each in zip(positions.T, odds, strict=True):
            np.maximum.at(each, slices, sizes / sizes.max())
            # Now and then one mode strays, so that the flanks are seen too.
            each += each.sum() / len(each) / (2 * len(shape))
        return cls([each / each.sum() for each in odds])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return so many independent positions."""
        return np.column_stack([rng.choice(len(each), count, p=each) for each in self.odds])

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """Return the logarithm of each position's probability over that of a uniform draw."""
        pairs = zip(self.odds, positions.T, strict=True)
        return np.sum([np.log(len(each) * each[slices]) for each, slices in pairs], axis=0)
