"""Wavelet packets of each channel's window.

The window's mean is removed, and it is extended periodically. A node of odd length repeats its last
sample first, so 300 samples give nodes of 150, 75, 38, 19 and 10: PyWavelets' "periodization".

The nodes of a level are stored interleaved, sample by sample. A whole level is then one long
multiply-add for each filter tap, however short its nodes are.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pywt

from rtgait.decoding.engine.stage import Feed, Step, indices, kernel, shaped, summing_kernel
from rtgait.errors import require

Node = tuple[int, int]
"""Level and index. The children of (l, k) are (l + 1, 2k), the low half, and (l + 1, 2k + 1)."""


@dataclass(frozen=True)
class Tree:
    """Where each node's coefficients lie in one flat array, and how to compute them."""

    nodes: dict[Node, np.ndarray]
    size: int
    filters: np.ndarray
    gather: np.ndarray
    """For each level, the places of its padded even samples and then of its odd ones."""
    levels: np.ndarray
    """For each level: start in `gather`, length of each half there, nodes, outputs, first output."""


@lru_cache(maxsize=16)
def packet_tree(width: int, wavelet: str, depth: int) -> Tree:
    require(wavelet in pywt.wavelist(kind="discrete"), f"{wavelet!r} is no discrete wavelet of PyWavelets")
    require(0 < depth < width.bit_length(), f"a window of {width} samples cannot be halved {depth} times")
    bank = pywt.Wavelet(wavelet)
    taps = bank.dec_len
    places = np.arange(width)[:, None]
    order = [0]
    nodes: dict[Node, np.ndarray] = {(0, 0): places[:, 0]}
    gather: list[np.ndarray] = []
    levels = []
    size = width
    for level in range(1, depth + 1):
        length, lanes = places.shape
        half = (length + 1) // 2
        padded = places[np.minimum((np.arange(2 * half + taps - 2) + 1 - taps // 2) % (2 * half), length - 1)]
        levels.append((sum(map(len, gather)), padded.size // 2, lanes, half * lanes, size))
        gather += [padded[0::2].ravel(), padded[1::2].ravel()]
        low = size + np.arange(half * lanes).reshape(half, lanes)
        places = np.hstack([low, low + low.size])
        order = [2 * k for k in order] + [2 * k + 1 for k in order]
        nodes |= {(level, k): places[:, lane] for lane, k in enumerate(order)}
        size += places.size
    filters = np.array([bank.dec_lo[::-1], bank.dec_hi[::-1]])
    return Tree(nodes, size, filters, np.concatenate(gather).astype(np.uint32), np.array(levels))


@summing_kernel
def _decompose(
    row: np.ndarray, filters: np.ndarray, gather: np.ndarray, levels: np.ndarray, work: np.ndarray, tree: np.ndarray
) -> None:
    mean = 0.0
    for i in range(len(row)):
        mean += row[i]
    mean /= len(row)
    for i in range(len(row)):
        tree[i] = row[i] - mean
    for level in range(len(levels)):
        start, padded, lanes = levels[level, 0], levels[level, 1], levels[level, 2]
        count, first = levels[level, 3], levels[level, 4]
        source = gather[start:]
        for i in range(2 * padded):
            work[i] = tree[source[i]]
        low, high = tree[first:], tree[first + count :]
        for i in range(2 * count):
            low[i] = 0.0
        for pair in range(filters.shape[1] // 2):
            even, odd = work[pair * lanes :], work[padded + pair * lanes :]
            low_even, low_odd = filters[0, 2 * pair], filters[0, 2 * pair + 1]
            high_even, high_odd = filters[1, 2 * pair], filters[1, 2 * pair + 1]
            for i in range(count):
                a, b = even[i], odd[i]
                low[i] += low_even * a + low_odd * b
                high[i] += high_even * a + high_odd * b


@kernel
def _magnitudes(
    window: np.ndarray,
    filters: np.ndarray,
    gather: np.ndarray,
    levels: np.ndarray,
    work: np.ndarray,
    tree: np.ndarray,
    picks: np.ndarray,
    bounds: np.ndarray,
    out: np.ndarray,
) -> None:
    for channel in range(len(window)):
        _decompose(window[channel], filters, gather, levels, work, tree)
        chosen, target = picks[bounds[channel] : bounds[channel + 1]], out[bounds[channel] :]
        for i in range(len(chosen)):
            target[i] = abs(tree[chosen[i]])


@summing_kernel
def _energies(
    window: np.ndarray,
    filters: np.ndarray,
    gather: np.ndarray,
    levels: np.ndarray,
    work: np.ndarray,
    tree: np.ndarray,
    picks: np.ndarray,
    bounds: np.ndarray,
    edges: np.ndarray,
    out: np.ndarray,
) -> None:
    for channel in range(len(window)):
        _decompose(window[channel], filters, gather, levels, work, tree)
        for node in range(bounds[channel], bounds[channel + 1]):
            chosen = picks[edges[node] : edges[node + 1]]
            total = 0.0
            for i in range(len(chosen)):
                total += tree[chosen[i]] ** 2
            out[node] = total / len(chosen)


@dataclass(frozen=True)
class Packets:
    """The chosen nodes' absolute coefficients or, with `energies`, each node's mean square."""

    wavelet: str
    depth: int
    nodes: np.ndarray
    """A row for each node: channel, level, index. Channels ascend."""
    energies: bool = False

    def bind(self, feed: Feed) -> Step:
        channels, width = shaped(feed.values, -1, -1).shape
        tree = packet_tree(width, self.wavelet, self.depth)
        nodes = shaped(self.nodes, -1, 3, dtype=np.int64)
        owners = indices(nodes[:, 0], channels, -1)
        require((np.diff(nodes[:, 0]) >= 0).all(), "packets are not ordered by channel")
        require(all((level, k) in tree.nodes for _, level, k in nodes.tolist()), "a packet is not in the tree")
        places = [tree.nodes[level, k] for _, level, k in nodes.tolist()]
        edges = np.cumsum([0, *map(len, places)])
        bounds = np.searchsorted(owners, np.arange(channels + 1))
        work = np.zeros(2 * tree.levels[:, 1].max())
        picks = np.concatenate(places).astype(np.uint32)
        shared = (feed.values, tree.filters, tree.gather, tree.levels, work, np.zeros(tree.size), picks)
        if self.energies:
            out = np.zeros(len(nodes))
            return Step(_energies, (*shared, bounds, edges, out), out)
        out = np.zeros(len(picks))
        return Step(_magnitudes, (*shared, edges[bounds], out), out)
