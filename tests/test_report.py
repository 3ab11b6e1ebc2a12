"""The report's page has the right numbers, for every design, and keeps users' text as text."""

import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from trials import designs, pairs, world

import ploop
from ploop import Experiment
from ploop._analysis.display import interval_text, rounded
from ploop._report import result_sections
from ploop._report.descriptives import intraclass_correlation
from ploop._report.references import REFERENCES
from ploop._trial.experiment import units_of

QUICK = {"learner": "linear", "n_resamples": 39, "refit": False}
WORLDS = designs(copies=3) | {
    "pairs": pairs(12),
    "no covariates": pairs(12, width=0),
    "strata": world([(1, 0) * 8] * 2),
    "complete": world([(1, 0) * 12]),
    "complete clusters": world([(1, 0) * 12], layout="size"),
    "large and small blocks": world([(1, 1, 0, 0), (1, 0)] * 6),
}


class Page(HTMLParser):
    """The tags of a page, and its text with a bar between any two pieces."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + "|"


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing is most of the cost of a small report, and these tests read only its text."""
    monkeypatch.setattr(result_sections, "picture", lambda draw, caption: "")


def text_of(report):
    return Page(report._repr_html_()).text


def numbers_in(text):
    return set(re.findall(r"-?\d[\d,]*\.?\d*(?:e-\d+)?(?<![.,])", text))


@pytest.mark.filterwarnings("ignore:With only 9 blocks")
@pytest.mark.parametrize("design", WORLDS)
def test_every_design_has_a_report_of_its_own_numbers(design):
    trial = WORLDS[design].trial()
    report = ploop.report(trial, **QUICK)
    text, result = text_of(report), ploop.estimate(trial, learner="linear")
    for row in (result, ploop.simple_difference(trial)):
        numbers = (*row.means, row.estimate, row.std_error)
        assert "|".join(rounded(x, result.std_error) for x in numbers) in text
    assert numbers_in(str(report)) <= numbers_in(text)
    assert report.methods in text and not re.search(r"\bnan\b|Attrition", text)
    for citation in re.findall(r"\(([A-Z][^()]*, \d{4})\)", text):
        assert REFERENCES[citation] in text


@pytest.mark.usefixtures("no_pictures")
def test_the_test_is_the_one_that_the_function_gives():
    trial, options = pairs(8).trial(), {"learner": "linear", "n_resamples": 39}
    test, scale = (
        ploop.randomization_test(trial, **options),
        ploop.estimate(trial, learner="linear"),
    )
    row = f"{interval_text(test.conf_int(), scale.std_error)}|{test.p_value:.3g}|"
    assert test.refit and row in text_of(ploop.report(trial, **options))


@pytest.mark.parametrize(
    "missing, flow",
    [
        ("drop", "outcome missing|2|0|excluded: pair lacks an arm|0|2|units analysed|10|10|"),
        ("keep", "outcome missing|2|0|units analysed|10|12|"),
    ],
)
def test_losses_are_shown_by_arm_and_bring_attrition(missing, flow):
    population = pairs(12)
    table = population.table()
    table.loc[table.index[table["arm"] == 1][:2], "y"] = np.nan
    with pytest.warns(ploop.DataWarning):
        trial = population.trial(table, missing=missing)
    text = text_of(ploop.report(trial, bounds=(-20, 20), **QUICK))
    attrition = ploop.attrition(trial, bounds=(-20, 20), learner="linear")
    assert flow in text and numbers_in(str(attrition)) <= numbers_in(text)
    assert "Lee, D. S." in text and not re.search(r"\b(if|or|that);", text)


@pytest.mark.usefixtures("no_pictures")
def test_a_stratum_with_one_arm_is_not_missing_data():
    with pytest.warns(ploop.DataWarning):
        trial = world([(1, 0) * 8, (1, 1, 1)]).trial()
    text = text_of(ploop.report(trial, **QUICK))
    assert "outcome missing|0|0|excluded: block lacks an arm|3|0|" in text
    assert not re.search("completely randomized|[Ii]ncomplete|Attrition", text)


@pytest.mark.usefixtures("no_pictures")
def test_weighted_means_are_explained_where_they_differ_from_the_observed():
    population = world([(1, 1, 1, 0) * 3, (1, 0, 0, 0) * 4], width=0)
    trial, raw = population.trial(), population.table().groupby("arm")["y"].mean()
    scale = ploop.estimate(trial).std_error
    observed = f"{rounded(raw[1], scale)} and {rounded(raw[0], scale)}"
    text = text_of(ploop.report(trial, **QUICK))
    assert f"observed {observed} because the arms' shares differ" in text
    by_cluster = pairs(10, layout="cluster").trial(estimand="clusters")
    assert "because each cluster counts once" in text_of(ploop.report(by_cluster, **QUICK))
    assert "differ from the observed" not in text_of(ploop.report(pairs(8).trial(), **QUICK))


@pytest.mark.usefixtures("no_pictures")
def test_balance_is_headed_as_standardized():
    table = pairs(12).table()
    means = table.groupby("arm")["z0"].mean()
    standardized = (means[1] - means[0]) / table["z0"].std()
    text = text_of(ploop.report(pairs(12).trial(table), **QUICK))
    assert "|standardized difference|" in text
    assert f"|z0|{means[1]:.2f}|{means[0]:.2f}|{standardized:.2f}|" in text


@pytest.mark.parametrize("events, method", [(3, "score"), (60, "t")])
@pytest.mark.usefixtures("no_pictures")
def test_a_binary_outcome_has_its_events_and_the_names_of_its_measures(events, method):
    rank = np.tile(np.arange(150), 2)
    arm = np.repeat([1, 0], 150)
    table = {"arm": arm, "ill": np.where(rank < events + 6 * (1 - arm), "yes", "no")}
    trial = Experiment.complete(table | {"id": range(300)}, outcome="ill", treatment="arm")
    report = ploop.report(trial, ratio=True, **QUICK)
    text, score = text_of(report), method == "score"
    assert f"|{events} / 150|{events + 6} / 150|observed risk|{events / 150:.1%}|" in text
    assert "risk difference" in text and "Risk ratio" in text and f"|{method}|" in text
    assert ("Miettinen" in report.methods, "Student's t" in report.methods) == (score, not score)
    assert "assumes a constant effect, which a 0/1 outcome cannot have" in text
    assert numbers_in(str(report)) <= numbers_in(text)


@pytest.mark.usefixtures("no_pictures")
def test_clusters_have_their_sizes_and_their_correlation():
    population = pairs(10, layout="cluster")
    table, trial = population.table(), population.trial()
    sizes = [population.size[population.arm == arm] for arm in (1, 0)]
    cells = "|".join(f"{n.mean():.1f} ({n.min()}–{n.max()})" for n in sizes)
    text = text_of(ploop.report(trial, **QUICK))
    assert f"cluster size, mean (range)|{cells}|" in text and "Mann, C. Z." in text

    # Henderson's method: equate the sums of squares to their expectations, by projections.
    clusters, arms = (pd.get_dummies(table[name]).to_numpy(float) for name in ("unit", "arm"))
    on_clusters, on_arms = (x @ np.linalg.pinv(x) for x in (clusters, arms))
    y, between = table["y"].to_numpy(), on_clusters - on_arms
    noise = (y @ y - y @ on_clusters @ y) / (len(y) - 20)
    shared = (y @ between @ y - 18 * noise) / np.trace(clusters.T @ between @ clusters)
    assert intraclass_correlation(units_of(trial)) == pytest.approx(shared / (shared + noise))
    assert f"intraclass correlation {shared / (shared + noise):.3f}" in text


@pytest.mark.usefixtures("no_pictures")
def test_the_events_of_a_real_trial(shared):
    trial = Experiment.from_long(
        pd.read_csv(shared / "data" / "awards_2001.csv"),
        outcome="Bagrut_status",
        treatment="treated",
        block="pair",
        cluster="school_id",
    )
    assert "|410 / 1,876|" in text_of(ploop.report(trial, **QUICK))


@pytest.fixture
def trial_of():
    population = pairs(24)
    table = population.table().assign(
        y=population.y + 20,
        took=population.arm * (np.arange(48) % 5 > 0),
        sex=np.where(population.z[:, 1] > 0, "<i>girl", "boy"),
        later=np.where(np.arange(48) % 9, population.t, np.nan),
    )
    design = {"treatment": "arm", "pair": "set", "covariates": ["z0", "sex"]}
    return lambda outcome: Experiment.from_long(table, outcome=outcome, **design)


@pytest.mark.usefixtures("no_pictures")
def test_further_questions_are_on_the_page(trial_of):
    trial, took, options = trial_of("y"), trial_of("took"), {"learner": "linear"}
    report = ploop.report(trial, by="sex", ratio=True, per=took, compare=True, **QUICK)
    text = text_of(report)
    for answer in (
        ploop.subgroups(trial, by="sex", **options),
        ploop.ratio_of_means(trial, **options),
        ploop.ratio_of_effects(trial, per=took, **options),
    ):
        assert str(answer) in str(report)
    assert numbers_in(str(report)) <= numbers_in(text) and "|<i>girl|" in text
    assert all(name in text for name in ("Regression 2", "Fogarty, C. B.", "Fieller, E. C."))
    assert all(words in report.methods for words in ("interaction", "ratio of means", "on took"))


@pytest.mark.usefixtures("no_pictures")
def test_a_family_has_a_report(trial_of):
    with pytest.warns(ploop.DataWarning, match="missing outcome"):
        trials = {"now": trial_of("y"), "<b>later": trial_of("later")}
    options = {"learner": "linear", "n_resamples": 99}
    report = ploop.report(trials, **options)
    text, table = text_of(report), ploop.family(trials, **options)
    for name, row in table.iterrows():
        assert f"|{name}|{rounded(row['estimate'], row['std_error'])}|" in text
        assert f"|{row['p_value']:.2g}|{row['p_adjusted']:.2g}|" in text
    assert numbers_in(str(report)) <= numbers_in(text) and text.count("|Attrition|") == 1
    assert "For now: randomization makes" in report.methods
    assert "For <b>later: the estimate is unbiased if" in report.methods
    assert report.methods.count("assigned at random") == report.methods.count("Westfall") == 1


def test_a_warning_is_raised_once_and_printed():
    with pytest.warns(ploop.DataWarning, match="too few") as caught:
        text = Page(ploop.report(pairs(4, width=0).trial())._repr_html_()).text
    assert len(caught) == 1 and str(caught[0].message) in text and "unbounded" in text


def test_the_page_is_text_and_stands_alone(tmp_path):
    x, y, level = "<b>$x$", "</title><script>$\\nope$é", '"><img src=a>'
    table = pairs(10).table().rename(columns={"z0": x, "y": y})
    table = table.assign(
        arm=table["arm"].map({1: level, 0: "&amp;"}), set=table["set"].map("<i>{}".format)
    )
    trial = Experiment.from_long(
        table, outcome=y, treatment="arm", pair="set", covariates=x, treated=level
    )
    report = ploop.report(trial, **QUICK)
    report.save(tmp_path / "report.html")
    saved = (tmp_path / "report.html").read_text(encoding="utf-8")

    page = Page(saved)
    assert all(name in page.text for name in (x, y, level, "&amp;", "<i>"))
    assert not {tag for tag, _ in page.tags} & {"b", "i", "script", "link", "a", "iframe"}
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 2 and all(source.startswith("data:image/png") for source in sources)
    assert not re.search(r"url\(|@import|https?:", saved)

    (style,) = re.findall("<style>(.*?)</style>", report._repr_html_())
    assert all(rule.startswith("div.ploop-report") for rule in style.split("}")[:-1])

    with pytest.raises(ploop.DataError, match="ends in .html"):
        report.save(tmp_path / "report.pdf")


@pytest.mark.parametrize(
    "family, options, complaint",
    [
        (False, {"resamples": 99}, "Did you mean 'n_resamples'"),
        (False, {"ratio": "yes"}, "True or False"),
        (False, {"by": "age"}, "not among the trial's covariates"),
        (False, {"per": "took"}, "must be an Experiment"),
        (False, {"bounds": (1, 0)}, "two finite numbers"),
        (True, {"by": 0}, "by= is for one outcome"),
        (True, {"effect": 0}, "effect= is for one outcome"),
    ],
)
def test_bad_arguments_are_refused(family, options, complaint):
    trial = pairs(6, width=0).trial()
    with pytest.raises(ploop.DataError, match=complaint):
        ploop.report({"y": trial} if family else trial, **options)
