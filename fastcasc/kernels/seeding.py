"""`generator(seed)` in a microsecond, for calls that do little else: NumPy's SeedSequence and SFC64, compiled."""

import numpy as np

from fastcasc.compiler.decorators import entry, inline, int64
from fastcasc.kernels.sampling import Rng, generator, random_bits

_WORD = 2**32 - 1


def quick_generator(seed: int) -> Rng:
    if seed >= 2**63:
        return generator(seed)
    _seed(rng := np.empty(4, np.uint64), seed)
    return rng


@inline
def _hash(word: int, constant: int, factor: int) -> tuple[int, int]:
    following = constant * factor & _WORD
    word = (word ^ constant) * following & _WORD
    return word ^ word >> 16, following


@inline
def _mix(word: int, other: int) -> int:
    mixed = word * 0xCA01F9DD - other * 0x4973F715 & _WORD
    return mixed ^ mixed >> 16


@entry
def _seed(rng: Rng, seed: int) -> None:
    constant = 0x43B0D7E5
    for word in range(4):  # the generator's four words serve as the pool
        rng[word], constant = _hash(seed >> 32 * word & _WORD if word < 2 else 0, constant, 0x931E8875)
    for source in range(5):  # the fifth word of entropy is the stream's number, 0
        for target in range(4):
            if source != target:
                hashed, constant = _hash(int64(rng[source]) if source < 4 else 0, constant, 0x931E8875)
                rng[target] = _mix(int64(rng[target]), hashed)
    pool = (int64(rng[0]), int64(rng[1]), int64(rng[2]), int64(rng[3]))
    constant = 0x8B51F9DD
    for word in range(3):
        low, constant = _hash(pool[2 * word % 4], constant, 0x58F38DED)
        high, constant = _hash(pool[2 * word % 4 + 1], constant, 0x58F38DED)
        rng[word] = np.uint64(high) << np.uint64(32) | np.uint64(low)
    rng[3] = 1
    for _ in range(12):
        random_bits(rng)
