"""The local discriminant basis of Saito and Coifman."""

from itertools import combinations

import numpy as np

from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.features.packets import Node, Packets, Tree, packet_tree
from rtgait.decoding.model import blanked_in
from rtgait.frames import Timing
from rtgait.learning.corpus import Corpus

WAVELET = "sym7"


def depth_for(window: int) -> int:
    """Five levels, or as many as the window can be halved."""
    return min(5, window.bit_length() - 1)


def packets_of(nodes: list[list[Node]], depth: int, *, energies: bool = False) -> Packets:
    """The stage for a list of nodes for each channel."""
    rows = [(channel, *node) for channel, chosen in enumerate(nodes) for node in chosen]
    return Packets(WAVELET, depth, np.array(rows), energies)


def energy_maps(corpus: Corpus, timing: Timing, depth: int) -> np.ndarray:
    """By channel and class, each coefficient's share of the class's energy, in the tree's flat order."""
    tree = packet_tree(timing.window, WAVELET, depth)
    channels = len(corpus.channels)
    chain = Chain(timing, channels, [packets_of([list(tree.nodes)] * channels, depth)])
    sums = np.zeros((len(corpus.classes) + 1, channels * tree.size))  # The last row takes the unlabelled.
    for recording, targets in zip(corpus.in_turn(), corpus.targets(timing)):
        chain.reset()
        for target, magnitudes in zip(targets, chain.feed(recording.samples, blanked_in(recording, timing))):
            sums[target] += magnitudes * magnitudes
    maps = np.empty((channels, len(corpus.classes), tree.size))
    maps[:, :, np.concatenate(list(tree.nodes.values()))] = sums[:-1].reshape(-1, channels, tree.size).swapaxes(0, 1)
    return maps / np.maximum(maps[:, :, : timing.window].sum(axis=2, keepdims=True), 1e-300)


def discriminant_power(maps: np.ndarray, tree: Tree) -> dict[Node, float]:
    """Each node's symmetric relative entropy, summed over the pairs of classes."""
    safe = np.maximum(maps, 1e-30)
    each = np.sum([(p - q) * np.log(p / q) for p, q in combinations(safe, 2)], axis=0)
    return {node: float(each[places].sum()) for node, places in tree.nodes.items()}


def best_basis(power: dict[Node, float], node: Node = (0, 0)) -> list[Node]:
    """The nodes that tile the frequency axis with the most power."""
    level, index = node
    if (level + 1, 2 * index) not in power:
        return [node]
    below = best_basis(power, (level + 1, 2 * index)) + best_basis(power, (level + 1, 2 * index + 1))
    return [node] if power[node] >= sum(power[each] for each in below) else below


def discriminant_packets(corpus: Corpus, timing: Timing) -> Packets:
    depth = depth_for(timing.window)
    tree = packet_tree(timing.window, WAVELET, depth)
    return packets_of(
        [best_basis(discriminant_power(maps, tree)) for maps in energy_maps(corpus, timing, depth)], depth
    )


def band_hz(node: Node, rate_hz: float) -> tuple[float, float]:
    """A node's frequency band. High-pass halves are mirrored, so the index is a Gray code of the band."""
    level, index = node
    band = 0
    while index:
        band, index = band ^ index, index >> 1
    width = rate_hz / 2 ** (level + 1)
    return band * width, (band + 1) * width
