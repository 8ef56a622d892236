from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

import rtgait
from rtgait.analysis.anova import two_way
from rtgait.analysis.protocol import Protocol
from rtgait.analysis.scoring import match_events
from rtgait.bench.signals import forearm
from rtgait.decoding import model_file
from tests.support import cli, cli_json, model, refusal, walk

HOSTILE = "<script>$x^$</script>"


def named(*names):
    return [replace(walk("emg-gait").cut(3000 * n, 3000 * n + 3000), name=name) for n, name in enumerate(names)]


def test_figures_equal_scikit_learns():
    test = walk("wpt-gmm", 1)
    ours, decided = rtgait.evaluate(model("wpt-gmm"), [test]).summary(), rtgait.predict(model("wpt-gmm"), test)
    truth = test.labels[decided.samples]
    assert ours["confusion"] == metrics.confusion_matrix(truth, decided.codes).tolist()
    assert ours["accuracy"] == pytest.approx(metrics.accuracy_score(truth, decided.codes))
    assert ours["balanced_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(truth, decided.codes))
    assert ours["switches_per_true"] == np.count_nonzero(np.diff(decided.codes)) / np.count_nonzero(np.diff(truth))


def test_events_on_a_case_worked_by_hand():
    truth, codes = (
        np.array([*map(int, text)])
        for text in ("000000001111000000001111000000001111", "010000000011100000000000000000011111")
    )
    stance, swing = match_events(
        truth, rtgait.Prediction(("stance", "swing"), np.arange(36), np.arange(36), codes, np.eye(2)[codes]), 100
    )
    assert (swing.delays_s, swing.shares, swing.missed, swing.false) == ([0.02, -0.01], [0.5, -0.25], 1, 1)
    assert (stance.delays_s, stance.missed) == ([0.01], 1)


def test_anova_of_two_methods_equals_the_paired_t_test():
    table = np.random.default_rng(0).normal(size=(2, 6))
    paired = stats.ttest_rel(*table)
    assert two_way(table) == pytest.approx((paired.statistic**2, paired.pvalue))


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [
        ({}, ["a2 b1 b2 > a1", "a1 b1 b2 > a2", "a1 a2 b2 > b1", "a1 a2 b1 > b2"]),
        ({"group": r"\d"}, ["a2 b2 > a1 b1", "a1 b1 > a2 b2"]),
        ({"within": "[ab]", "test": "2"}, ["a1 > a2", "b1 > b2"]),
    ],
)
def test_folds(protocol, expected):
    folds = Protocol.parse(protocol, "").folds(named("a1", "a2", "b1", "b2"))
    assert [" > ".join(" ".join(each.name for each in part) for part in fold[1:]) for fold in folds] == expected


def test_a_split_in_time_is_trimmed_and_does_not_overlap():
    [(_, [train], [test])] = Protocol.parse({"split": 0.25, "trim": 0.5}, "").folds(named("a"))
    assert [*train.times[[0, -1]], *test.times[[0, -1]]] == [0.5, 0.999, 1.0, 2.499]


def test_strides_can_be_normalised_in_time():
    [even] = Protocol.parse({"normalise_strides": True}, "").prepared([walk("narx")])
    assert len(even) % 100 == 0 and not even.labels[::100].any() and (even.labels[97::100] == 6).all()


@pytest.mark.parametrize("preset", ["emg-gait", "wpt-gmm"])
def test_nothing_is_fitted_on_test_data(preset):
    train, test = named("train", "test")
    other = replace(test, samples=50 * test.samples[::-1], labels=1 - test.labels)
    one, two = (rtgait.evaluate(preset, [train, each], test="test").outcomes[0].model for each in (test, other))
    assert model_file.dumps(one) == model_file.dumps(two)


def test_a_copy_of_a_training_file_is_not_accepted_as_unseen():
    with pytest.raises(rtgait.InputError, match="would not be unseen"):
        rtgait.evaluate("wpt-gmm", named("a") + named("copy"))


def test_a_label_that_the_model_lacks_counts_against_it():
    test = walk("wpt-gmm", 1)
    assert (
        rtgait.evaluate(model("wpt-gmm"), [replace(test, classes=("stance", "hop"))]).summary()["balanced_accuracy"]
        < 0.51
    )


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.figures, self.text = set(), [], ""
        self.feed(path.read_text())
        assert not self.tags & {"script", "link", "iframe"}

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            assert dict(attributes)["src"].startswith("data:image/png")
            self.figures.append(dict(attributes)["alt"])

    def handle_data(self, data):
        self.text += data


def saved(folder, recordings):
    for each in recordings:
        rtgait.write_csv(each, folder / each.name)
    return [folder / each.name for each in recordings]


def test_the_evaluation_page_is_whole_and_names_stay_text(tmp_path):
    files = saved(tmp_path, [replace(each, classes=("stance", HOSTILE)) for each in named("a.csv", "b.csv", "c.csv")])
    result = cli_json("evaluate", "--preset", "wpt-gmm", *files, "--report", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert len(result["folds"]) == 3 and result["accuracy"] > 0.85 and HOSTILE in page.text
    assert page.figures[1:] == [
        "Confusion",
        "Delay of each event",
        "The mean stride",
        "Projected features",
        "Wavelet packets",
    ]


@pytest.mark.parametrize(
    "preset",
    [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("eng", "ar-gmm", "lns", "grf-hmm", "narx")],
)
@pytest.mark.slow
def test_every_family_has_an_evaluation_page(preset, tmp_path):
    rtgait.save_model(model(preset), tmp_path / "m")
    files = saved(tmp_path, [replace(walk(preset, 1).cut(0, 100_000), name="a.csv")])
    assert "accuracy" in cli("evaluate", "--model", tmp_path / "m", *files, "--report", tmp_path / "r.html").out
    assert len(Page(tmp_path / "r.html").figures) >= 4


def test_compare_repeats_the_eng_papers_studies(tmp_path):
    files = saved(tmp_path, named("rat1-a.csv", "rat2-a.csv"))
    tables = cli_json(
        "compare", *files, "--test", "rat2", "--across", r"rat\d", "--jobs", 1, "--report", tmp_path / "r.html"
    )["tables"]
    assert [[row[0] for row in table["rows"]] for table in tables[:2]] == [
        ["WPT", "WT", "TFD", "RBI threshold"],
        ["3", "2", "5", "10"],
    ]
    assert (
        len(tables) == 7
        and tables[5]["rows"][0][1] is None
        and tables[5]["rows"][0][2] > 80
        and "ANOVA" in Page(tmp_path / "r.html").text
    )
    flags = tables[3]["rows"][1][-1].split()
    assert tables[3]["rows"][1][1] == pytest.approx(
        100 * cli_json("evaluate", *flags, *files, "--test", "rat2")["accuracy"]
    )


@pytest.mark.parametrize(
    ("paper", "shapes"), [("forearm", [(4, 4), (4, 5)]), ("lns", [(5, 3)]), ("knee", [(7, 4), (5, 3)])]
)
@pytest.mark.slow
def test_compare_gives_the_other_papers_tables(paper, shapes, tmp_path):
    recording, flags = (
        (walk("narx"), ["--strides", "6,5"])
        if paper == "knee"
        else (forearm(24, channels=3, motions=3), ["--skip-transitions"])
    )
    chosen = ["--paper", paper] if paper == "lns" else []
    result = cli_json("compare", *saved(tmp_path, [replace(recording, name="a.csv")]), *flags, *chosen, "--jobs", 1)
    assert result["paper"] == paper and [np.shape(table["rows"]) for table in result["tables"]] == shapes


def test_the_analyses_have_pages(tmp_path):
    rtgait.save_model(model("grf-hmm"), tmp_path / "m")
    files = saved(
        tmp_path, [replace(walk("grf-hmm", seed), name=name) for seed, name in enumerate(["before.csv", "after.csv"])]
    )
    walks = cli_json("analyze", "gait", tmp_path / "m", *files, "--report", tmp_path / "g.html")["recordings"]
    assert [each["phase_shares"]["SW"] for each in walks] == pytest.approx([0.35, 0.35], abs=0.03) and len(
        Page(tmp_path / "g.html").figures
    ) == 3
    files = saved(tmp_path, [replace(forearm(6, seed, 4, 3), name=f"S{seed}.csv") for seed in range(2)])
    found = cli_json(
        "analyze", "strategy", *files, "--subject", r"S\d", "--set", "states=6", "--report", tmp_path / "s.html"
    )
    assert (
        found["jaccard_between_subjects"][0][1] < 0.02 < found["jaccard_between_motions"][0][1]
        and len(Page(tmp_path / "s.html").figures) == 4
    )
    assert "--preset lns" in refusal("analyze", "strategy", "--model", tmp_path / "m", tmp_path / "before.csv")
