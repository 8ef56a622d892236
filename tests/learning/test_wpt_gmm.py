from dataclasses import replace

import numpy as np
import pytest
import pywt
from sklearn.mixture import GaussianMixture

import rtgait
from rtgait.analysis.compare import ENG_STUDIES
from rtgait.decoding.features.packets import packet_tree
from rtgait.frames import Timing
from rtgait.learning import classifiers
from rtgait.learning.best_basis import band_hz, best_basis, discriminant_power, energy_maps
from rtgait.learning.corpus import Corpus
from rtgait.learning.em import Points, Prior, initial, map_em
from rtgait.learning.published.order_search import search
from tests.support import model, real, study, walk


def tilings(level=0, index=0):
    yield [(level, index)]
    if level < 3:
        yield from (low + high for low in tilings(level + 1, 2 * index) for high in tilings(level + 1, 2 * index + 1))


@pytest.mark.parametrize("seed", range(10))
def test_the_basis_is_the_best_of_all_tilings(seed):
    rng = np.random.default_rng(seed)
    power = {(level, k): rng.random() / 2**level for level in range(4) for k in range(2**level)}
    assert best_basis(power) == max(tilings(), key=lambda nodes: sum(power[node] for node in nodes))


def test_discriminant_power_is_the_symmetric_relative_entropy_of_the_energy_maps():
    recording, timing = walk("wpt-gmm").cut(0, 48_000), Timing.per_frame(24_000)
    windows, labels = recording.samples.reshape(-1, 400)[:, 100:].astype(float), recording.labels[399::400]
    windows -= windows.mean(axis=1, keepdims=True)
    energies = np.array([pywt.WaveletPacket(each, "sym7", "periodization")["ad"].data ** 2 for each in windows])
    p, q = (energies[labels == code].sum(axis=0) / (windows[labels == code] ** 2).sum() for code in (0, 1))
    power = discriminant_power(energy_maps(Corpus.of([recording]), timing, 2)[0], packet_tree(300, "sym7", 2))
    assert power[2, 1] == pytest.approx((p * np.log(p / q) + q * np.log(q / p)).sum())


def test_a_tone_falls_in_the_packet_whose_band_holds_it():
    tree = pywt.WaveletPacket(np.sin(2 * np.pi * 6700 * np.arange(2048) / 24_000), "sym7", "periodization")
    loudest = int(np.argmax([(node.data**2).sum() for node in tree.get_level(3, "natural")]))
    assert band_hz((3, loudest), 24_000) == (6000, 7500)


def clusters(order, seed, count=250):
    rng = np.random.default_rng(seed)
    centres = 3.0 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1], [-1, 1, -1]])[:order]
    return np.vstack([centre + rng.normal(size=(count, 3)) * rng.uniform(0.3, 0.6, 3) for centre in centres])


@pytest.mark.parametrize("seed", range(6))
def test_em_never_lowers_its_objective(seed):
    x = clusters(3, seed, 40)
    trace = map_em(Points(x), initial(x, 1 + seed, np.random.default_rng(seed)), Prior.published(x), 60, -np.inf)[1]
    assert np.diff(trace).min() > -1e-8 and len(trace) == 61


def test_em_with_a_flat_prior_finds_what_scikit_learn_finds():
    x = clusters(2, 0)
    ours = map_em(Points(x), initial(x, 2, np.random.default_rng(1)), Prior.flat(x), 500, 1e-12)[0]
    assert Points(x).expect(ours)[1].mean() == pytest.approx(
        GaussianMixture(2, tol=1e-9, random_state=0).fit(x).score(x), abs=1e-5
    )


@pytest.mark.parametrize("order", [1, 2, 4, 6])
@pytest.mark.parametrize("start", [1, 8])
def test_the_search_recovers_a_known_order_from_below_and_from_above(order, start):
    assert search(clusters(order, order), start).order == order


def test_the_variance_floor_holds():
    x = clusters(2, 0) * [1, 1, 1e-3]
    assert classifiers.floored_mixture(x, 2).covariances[:, 2].tolist() == [0.05, 0.05]


@pytest.mark.parametrize(
    "options", [each for variants in ENG_STUDIES.values() for each in variants.values() if each], ids=str
)
def test_each_variant_of_the_paper_trains_and_is_stored(options, tmp_path):
    rtgait.save_model(rtgait.train("wpt-gmm", [walk("wpt-gmm").cut(0, 240_000)], options), tmp_path / "m")
    balanced = rtgait.evaluate(rtgait.load_model(tmp_path / "m"), [walk("wpt-gmm", 1)]).summary()["balanced_accuracy"]
    assert balanced > (0.5 if options.get("features") == "rbi" else 0.7)


def test_amplitude_alone_fails_at_slow_speed_where_packets_do_not():
    slow = [rtgait.simulate(20, speed=20, pause_every=0)]
    amplitude = rtgait.evaluate("wpt-gmm", slow, {"features": "rbi", "classifier": "threshold"}).summary()
    assert (
        amplitude["balanced_accuracy"]
        < 0.8
        < 0.9
        < rtgait.evaluate(model("wpt-gmm"), slow).summary()["balanced_accuracy"]
    )


def test_the_published_method_reaches_82_per_cent_on_real_cuff_data():
    flex = rtgait.read(real("eng-rat-cuff/data.mat")[0], study("eng-flex"))
    assert rtgait.evaluate("wpt-gmm", [flex]).summary()["accuracy"] >= 0.82


def test_probabilities_that_are_not_numbers_decide_nothing():
    *features, mixtures, softmax = model("wpt-gmm").stages
    far = replace(mixtures, means=mixtures.means + 1e200)  # Every density underflows to zero.
    [decision] = rtgait.Decoder(replace(model("wpt-gmm"), stages=(*features, far, softmax))).push(np.ones((400, 1)))
    assert np.isnan(decision.probabilities).all() and decision.label is None
