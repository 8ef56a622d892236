"""What holds for all presets."""

import gzip
import json
import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import rtgait
from rtgait.bench.decode import chunks_of
from rtgait.bench.plain import PlainDecoder
from rtgait.decoding import model_file
from rtgait.decoding.fit.check import Fit, check
from rtgait.decoding.model import predict_pieces
from rtgait.learning.presets import BY_RULE, PRESETS
from tests.support import ROOT, model, rig, run, walk

STORED = sorted((ROOT / "tests" / "fixtures").glob("*/*.model.gz"))


@pytest.fixture(params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in PRESETS])
def preset(request):
    return request.param


def short(preset):
    recording = walk(preset, 1)
    return recording.cut(0, int(3 * recording.rate_hz))


def test_it_decodes_an_unseen_made_up_recording(preset):
    least = {"arx": 0.4, "oe": 0.4, "nnarmax": 0.4, "anfis": 0.7, "nnarx": 0.6, "nnrarx": 0.6, "ar-gmm": 0.8}.get(
        preset, 0.85
    )
    assert rtgait.evaluate(model(preset), [walk(preset, 1)]).summary()["accuracy"] > least


@pytest.mark.parametrize(
    "preset", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in PRESETS if name not in BY_RULE]
)
def test_the_compiled_path_equals_the_plain_one(preset):
    ours, plain = rtgait.Decoder(model(preset)), PlainDecoder(model(preset))
    ours.warm()
    for chunk in chunks_of(model(preset), short(preset)):
        assert ours.advance(*chunk) == plain.advance(*chunk)
        np.testing.assert_allclose(ours.outputs, plain.outputs, atol=1e-6)
        np.testing.assert_allclose([ours.progress, ours.remaining_s], [plain.progress, plain.remaining_s], atol=1e-6)


def test_chunks_a_cut_and_a_reset_change_nothing(preset):
    recording, decoder = short(preset), rtgait.Decoder(model(preset))
    whole = rtgait.predict(model(preset), recording)
    decoder.push(recording.samples[::-1])
    decoder.reset()
    cuts = np.sort(np.random.default_rng(0).integers(0, len(recording), 200))
    decisions = [each for chunk in np.split(recording.samples, cuts) for each in decoder.push(chunk)]
    assert [each.sample for each in decisions] == whole.samples.tolist()
    np.testing.assert_array_equal([each.probabilities for each in decisions], whole.probabilities)
    pieces = list(predict_pieces(model(preset), [recording.cut(*each) for each in pairwise([0, *cuts[::9], None])]))
    for member in ("samples", "times", "probabilities"):
        np.testing.assert_array_equal(
            np.concatenate([getattr(each, member) for each in pieces]), getattr(whole, member)
        )
    head = rtgait.predict(model(preset), recording.cut(0, len(recording) // 2 + 1))
    np.testing.assert_array_equal(head.probabilities, whole.probabilities[: len(head.codes)])


def test_blanked_samples_change_nothing(preset):
    trained, recording = model(preset), short(preset)
    blanked = (
        np.resize(trained.timing.blanks(), len(recording))
        if trained.timing.blank
        else np.arange(len(recording)) % 17 == 3
    )
    if not trained.timing.blank:  # A switch or an IMU passes over only the samples that were lost.
        recording = replace(recording, **{"missing" if trained.ignores_blanks else "blanked": blanked})
    noise = np.random.default_rng(0).choice([1e9, -3.0, np.nan, np.inf], recording.samples.shape)
    spoilt = replace(recording, samples=np.where(blanked[:, None], noise, recording.samples))
    before, after = rtgait.predict(trained, recording), rtgait.predict(trained, spoilt)
    np.testing.assert_array_equal(before.probabilities, after.probabilities)
    np.testing.assert_array_equal(before.values, after.values)


def test_every_kernel_releases_the_gil_and_a_frame_keeps_no_memory(preset):
    decoder, chunks = rtgait.Decoder(model(preset)), chunks_of(model(preset), short(preset))
    decoder.warm()
    steps = decoder._chain._steps
    compiled = [len(step.kernel.signatures) for step in steps]
    assert all(step.kernel.targetoptions["nogil"] and not step.kernel.targetoptions["_nrt"] for step in steps)
    tracemalloc.start()
    for chunk in chunks:
        decoder.advance(*chunk)
    kept = sum(
        stat.size
        for stat in tracemalloc.take_snapshot()
        .filter_traces([tracemalloc.Filter(True, "*/rtgait/*")])
        .statistics("filename")
    )
    tracemalloc.stop()
    assert kept < 1024 and compiled == [len(step.kernel.signatures) for step in steps]


def test_a_saved_model_runs_live_as_it_predicts_and_drives_an_output(preset, tmp_path):
    rtgait.save_model(model(preset), tmp_path / "m")
    rtgait.write_csv(short(preset), tmp_path / "walk.csv")
    loaded, expected = rtgait.load_model(tmp_path / "m"), rtgait.predict(model(preset), short(preset))
    values = rig({"kind": "file", "path": "walk.csv"})
    values["channel"] = [values["channel"][0] | {"active_in": [loaded.classes[np.bincount(expected.codes).argmax()]]}]
    live = run(values, loaded, None, folder=tmp_path)
    ends = np.cumsum([len(record.samples) for record in live.records])
    newest = np.append(-1, expected.codes)[np.searchsorted(expected.samples, ends)]
    assert live.summary.fault is None and [record.code for record in live.records] == newest.tolist()
    assert max(pulse.current_ua for pulse in live.pulses) == pytest.approx(200, abs=0.1)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name} {path.name}")
def test_stored_models_of_every_format_still_decide_as_they_did(path):
    name = path.name.removesuffix(".model.gz")
    stored = model_file.loads(gzip.decompress(path.read_bytes()), name)
    with np.load(path.with_name("decisions.npz")) as data:
        recording = rtgait.Recording(data[f"{name} samples"], stored.timing.rate_hz, stored.channels)
        now = rtgait.predict(stored, recording)
        np.testing.assert_allclose(now.probabilities if now.values is None else now.values, data[name], atol=1e-5)
        if f"{name} progress" in data:
            np.testing.assert_allclose(now.progress, data[f"{name} progress"], atol=1e-5)
        if f"{name} pitch" in data:
            np.testing.assert_allclose(now.pitch_deg, data[f"{name} pitch"], atol=1e-3)
    assert (check(stored, 8 * [recording]).verdict.state == Fit.FITS) == (path.parent.name == "model-2")


def test_the_stored_models_hold_every_kind_of_stage():
    models = [json.loads(gzip.decompress(path.read_bytes()))["model"] for path in STORED]
    assert {stage["stage"] for each in models for stage in each["stages"]} == set(model_file._STAGES)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:900], "not an rtgait model"),
        (lambda text: "", "not an rtgait model"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "upgrade"),
        (lambda text: text.replace('"rate_hz": 24000', '"rate_hz": 24001'), "checksum"),
    ],
)
def test_a_damaged_model_is_refused(spoil, cause):
    with pytest.raises(rtgait.InputError, match=cause):
        model_file.loads(spoil(model_file.dumps(model("wpt-gmm"))), "m")


def test_stages_that_do_not_fit_each_other_never_reach_a_kernel():
    trained = model("wpt-gmm")
    broken = replace(trained, stages=(trained.stages[0], *trained.stages[2:]))
    with pytest.raises(rtgait.InputError, match="shape"):
        model_file.loads(model_file.dumps(broken), "m")
