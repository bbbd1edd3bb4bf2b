"""Random numbers that do not change with numpy's release or with the block size.

numpy keeps the raw bits of PCG64 stable, but not the algorithms of `Generator`; so every
distribution is derived from raw bits here. Each draw takes a whole number of 64-bit words.
"""

import hashlib

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, Index


class Stream:
    """The random numbers that belong to a seed and some labels."""

    def __init__(self, seed: int, *labels: str | int) -> None:
        text = "\0".join(str(part) for part in (seed, *labels))
        digest = hashlib.sha256(text.encode(errors="surrogatepass")).digest()
        self._bits = np.random.PCG64(int.from_bytes(digest, "little"))

    def signs(self, draws: int, width: int) -> Array:
        """-1 or +1 with equal chance: (draws, width)."""
        words = self._words(draws, -(-width // 64)).view(np.uint8)
        signs = np.unpackbits(words, axis=1, count=width, bitorder="little").view(np.int8)
        signs += signs
        signs -= 1
        return signs.astype(float)

    def integers(self, draws: int, bounds: Index) -> Index:
        """Uniform on 0 .. bound - 1 for each of `bounds`, to within bound / 2^32."""
        halves = self._words(draws, -(-len(bounds) // 2)).view("<u4")[:, : len(bounds)]
        scaled = halves * bounds.astype(np.uint64)
        scaled >>= np.uint64(32)
        picks: Index = scaled.view(np.int64)
        return picks

    def uniform(self, draws: int, width: int) -> Array:
        """Uniform on the open unit interval: (draws, width)."""
        return ((self._words(draws, width) >> np.uint64(12)) + 0.5) * 2.0**-52

    def normal(self, draws: int, width: int) -> Array:
        """Standard normal: (draws, width)."""
        values: Array = special.ndtri(self.uniform(draws, width))
        return values

    def _words(self, draws: int, width: int) -> Index:
        return np.asarray(self._bits.random_raw((draws, width)), dtype="<u8")
