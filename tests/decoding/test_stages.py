"""Each compiled stage against a library or brute force."""

import itertools

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, special, stats

from rtgait.decoding.classifiers.mixtures import Mixtures
from rtgait.decoding.classifiers.regressors import Supervisor
from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.engine.stage import kernel, run_rows
from rtgait.decoding.features.covariances import Covariances
from rtgait.decoding.features.envelope import Envelope
from rtgait.decoding.features.packets import Packets
from rtgait.decoding.features.time_features import TimeFeatures
from rtgait.decoding.smoothing.forward import ForwardFilter
from rtgait.decoding.smoothing.vote import Vote
from rtgait.frames import Timing, frame_start
from rtgait.learning.published.smoothing import forward_backward, transitions_by_em
from rtgait.signals.pulse_finder import _quantile

RNG = np.random.default_rng


def test_frames_follow_the_sample_count():
    assert np.diff(frame_start(np.arange(7), 1000)).tolist() == [17, 17, 16] * 2
    timing = Timing.per_frame(24_000)
    assert (timing.blank, timing.window, timing.due(0)) == (100, 300, 400)


@pytest.mark.parametrize("width", [300, 250, 37, 32])
def test_packets_equal_pywavelets(width):
    x = RNG(width).normal(3, 1, width)
    nodes = [(level, k) for level in range(1, 6) for k in range(2**level)]
    [ours] = run_rows([Packets("sym7", 5, np.array([(0, *node) for node in nodes]))], x[None, None])
    tree = pywt.WaveletPacket(x - x.mean(), "sym7", "periodization", 5)
    theirs = np.concatenate([node.data for level in range(1, 6) for node in tree.get_level(level, "natural")])
    np.testing.assert_allclose(ours, np.abs(theirs), atol=1e-12)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("best_only", [False, True])
def test_densities_equal_scipy(diagonal, best_only):
    rng = RNG(1)
    means, roots, weights, x = (
        rng.normal(size=(5, 3)),
        rng.normal(size=(5, 3, 3)),
        rng.random(5),
        rng.normal(0, 9, (20, 3)),
    )
    covariances = rng.random((5, 3)) + 0.1 if diagonal else roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(3)
    each = np.array(
        [np.log(w) + stats.multivariate_normal(m, c).logpdf(x) for w, m, c in zip(weights, means, covariances)]
    )
    join = np.max if best_only else special.logsumexp
    ours = run_rows([Mixtures(np.array([0, 0, 1, 1, 1]), weights, means, covariances, best_only)], x)
    np.testing.assert_allclose(ours, np.column_stack([join(each[:2], axis=0), join(each[2:], axis=0)]))


def test_time_features_on_a_case_worked_by_hand():
    [ours] = run_rows([TimeFeatures(mav=True, rms=True, shape=True)], np.array([[[1.0, -1, 2, 3, -5]]]) + 7)
    np.testing.assert_allclose(ours, [12 / 5, np.sqrt(8), 3, 2, 14])


def test_autoregression_recovers_a_known_process_and_the_spectrum_is_numpys():
    x = signal.lfilter([1], [1, -0.9, 0.5], RNG(2).normal(size=20_000))
    np.testing.assert_allclose(run_rows([TimeFeatures(ar_order=4)], x[None, None])[0], [0.9, -0.5, 0, 0], atol=0.03)
    ours = run_rows([TimeFeatures(spectrum=True)], x[None, None, :300])[0]
    np.testing.assert_allclose(ours, np.abs(np.fft.rfft(x[:300] - x[:300].mean(), 512)), atol=1e-9)


def test_log_covariance_equals_scipy():
    x = RNG(3).normal(size=(6, 6)) @ RNG(4).normal(size=(6, 200))
    [ours] = run_rows([Covariances(np.full((1, 6), 1e-3))], x[None])
    np.testing.assert_allclose(
        ours[6:], linalg.logm(np.cov(x, bias=True) + 1e-3 * np.eye(6))[np.tril_indices(6)], atol=1e-7
    )


def test_envelope_equals_scipy_on_the_whole_signal():
    x, sections = (
        RNG(5).normal(size=(1000, 2)).astype(np.float32),
        signal.butter(4, [5, 450], "bandpass", fs=1000, output="sos"),
    )
    ours = Chain(Timing(1000, 250, 50, 0), 2, [Envelope(sections, np.array([1.0, 2.0]), 0)]).run(x)
    rectified = np.abs(signal.sosfilt(sections, x.astype(float), axis=0)) * [1, 2]
    np.testing.assert_allclose(ours, [rectified[end - 250 : end].mean(axis=0) for end in range(250, 1001, 50)])


def brute_force(likelihoods, moves, initial):
    """Posteriors and transition counts from every path."""
    posteriors, counts = np.zeros_like(likelihoods), np.zeros_like(moves)
    for path in map(np.array, itertools.product(range(len(moves)), repeat=len(likelihoods))):
        p = initial[path[0]] * moves[path[:-1], path[1:]].prod() * likelihoods[range(len(path)), path].prod()
        posteriors[range(len(path)), path] += p
        np.add.at(counts, (path[:-1], path[1:]), p)
    return posteriors / posteriors[0].sum(), counts / posteriors[0].sum()


@pytest.mark.parametrize("seed", range(3))
def test_forward_and_forward_backward_equal_brute_force(seed):
    rng = RNG(seed)
    likelihoods, moves, initial = rng.random((6, 3)), rng.dirichlet(np.ones(3), 3), rng.dirichlet(np.ones(3))
    live = run_rows([ForwardFilter(moves, initial, np.arange(3), np.arange(3))], np.log(likelihoods))
    np.testing.assert_allclose(live, [brute_force(likelihoods[: t + 1], moves, initial)[0][-1] for t in range(6)])
    for ours, theirs in zip(
        forward_backward(np.log(likelihoods), moves, initial), brute_force(likelihoods, moves, initial)
    ):
        np.testing.assert_allclose(ours, theirs)


def test_an_hour_is_smoothed_without_underflow_and_an_unseen_state_keeps_an_empty_row():
    states = np.arange(360_000) // 50 % 2
    scores = np.where(np.arange(3) == states[:, None], -900.0, -990.0)
    moves, posteriors, _ = transitions_by_em(scores, np.full((3, 3), 1 / 3), np.ones(3) / 3, steps=3)
    assert (posteriors.argmax(axis=1) == states).all()
    np.testing.assert_allclose(moves, [[0.98, 0.02, 0], [0.02, 0.98, 0], [0, 0, 0]], atol=1e-4)


def test_the_vote_is_a_majority_and_is_m_decisions_late():
    votes = [0] * 6 + [1] + [0] * 4 + [1] * 6
    assert run_rows([Vote(5)], np.eye(2)[votes]).argmax(axis=1).tolist() == [0] * 13 + [1] * 4


@given(st.lists(st.floats(-20, 30), min_size=2, max_size=60))
def test_the_supervisor_only_stays_or_goes_to_the_next_phase(values):
    out = run_rows([Supervisor(1.0, 7)], np.array(values)[:, None])
    assert set(np.diff(out[:, :7].argmax(axis=1)) % 7) <= {0, 1}
    assert out[:, 7].tolist() == values


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40))
def test_selection_finds_the_median(values):
    assert _quantile(np.array(values, dtype=float), len(values), 0.5) == sorted(values)[len(values) // 2]


def test_a_kernel_that_allocates_does_not_compile():
    with pytest.raises(Exception, match="NRT"):
        kernel(lambda count: np.zeros(count).sum())(3)
