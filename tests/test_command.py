"""The command gives what the Python functions give, and fails briefly."""

import inspect
import json
import os
import re
import shlex
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from test_report import Page, numbers_in

import ploop
from ploop import Experiment
from ploop import __main__ as command
from ploop._command.flags import FLAGS
from ploop._report import analyses

ROLES = "--outcome y --treatment t --pair pair"
LONG = f"trial.csv {ROLES} --covariates x --learner linear"
WIDE = "wide.csv --outcome treated_y control_y --learner linear"
FAMILY = LONG.replace("--outcome y", "--outcome y n")
COLUMNS = {"outcome": "y", "treatment": "t", "covariates": ["x"]}


@pytest.fixture
def table(tmp_path, monkeypatch):
    """A synthetic trial of 20 pairs, saved long and wide in the working folder."""
    rng = np.random.default_rng(0)
    pair, first = np.repeat(np.arange(20), 2), rng.integers(2, size=20)
    t, x = np.column_stack([first, 1 - first]).ravel(), rng.normal(size=40).round(3)
    y, n = (2 * t + x + rng.normal(size=40)).round(3), rng.integers(5, 30, size=40)
    table = pd.DataFrame({"pair": pair, "t": t, "x": x, "y": y, "n": n, "grade": pair % 3})
    table["stratum"] = pair // 2
    monkeypatch.chdir(tmp_path)
    table.to_csv("trial.csv", index=False)
    arms = [table[t == arm].set_index(["pair", "grade"])[["x", "y"]] for arm in (1, 0)]
    arms[0].add_prefix("treated_").join(arms[1].add_prefix("control_")).to_csv("wide.csv")
    return table


@pytest.fixture
def shell(capsys):
    def shell(line):
        status = command.main(shlex.split(line))
        return status, *capsys.readouterr()

    return shell


@pytest.fixture
def answer(shell):
    def answer(line):
        status, out, err = shell(f"{line} --json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return answer


def linear(trial, **options):
    return ploop.estimate(trial, **{"learner": "linear"} | options)


def test_the_display_is_the_results(table, shell):
    expected = linear(Experiment.from_long(table, pair="pair", **COLUMNS))
    assert shell(LONG) == (0, f"{expected}\n", "")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "outcomes", "arms": "pooled"},
        {"interpolation": "loo", "variance": "by_position", "encoding": "concat"},
        {"folds": 5, "random_state": 3, "n_jobs": -1},
        {"covariance": True},
    ],
)
def test_estimator_flags(table, answer, options):
    flags = " ".join(
        f"--{k.replace('_', '-')} {'' if v is True else v}" for k, v in options.items()
    )
    expected = linear(Experiment.from_long(table, pair="pair", **COLUMNS), **options)
    assert answer(f"{LONG} {flags}") == expected.to_dict()


def test_every_option_has_a_flag():
    functions = [ploop.estimate, ploop.randomization_test, ploop.read_table, ploop.report]
    functions += [Experiment.from_long, Experiment.complete, Experiment.unpaired]
    names = {name for f in functions for name in inspect.signature(f).parameters}
    unflagged = {"trial", "data", "path", "progress", "options", "value_labels"}
    assert names - unflagged <= FLAGS.keys()


@pytest.mark.parametrize(
    "design",
    [
        {"block": "stratum"},
        {"pair": "pair", "size": "n"},
        {"pair": "pair", "size": "n", "estimand": "clusters"},
    ],
)
def test_designs(table, answer, design):
    flags = " ".join(f"--{name} {value}" for name, value in design.items())
    expected = linear(Experiment.from_long(table, **COLUMNS, **design))
    assert answer(LONG.replace("--pair pair", flags)) == expected.to_dict()


def test_a_row_per_person_in_clusters(table, answer):
    people = table.loc[table.index.repeat(table["n"])]
    people.assign(person=range(len(people))).to_csv("people.csv", index_label="school")
    by_person = answer(f"{LONG.replace('trial', 'people')} --cluster school")
    assert by_person["estimate"] == pytest.approx(answer(f"{LONG} --size n")["estimate"])
    assert by_person["n_individuals"] == table["n"].sum()


def test_unpaired(table, answer):
    found = answer(LONG.replace("--pair pair", "--unpaired --p 0.4"))
    assert found == linear(Experiment.unpaired(table, p=0.4, **COLUMNS)).to_dict()


def test_wide(table, answer, shell):
    wide = answer(f"{WIDE} --pair pair --covariates grade --paired-covariate treated_x control_x")
    long = answer(f"{LONG} --covariates grade")
    assert (wide["estimate"], wide["variance"]) == pytest.approx(
        (long["estimate"], long["variance"])
    )
    assert "--paired-covariate" in shell(f"{WIDE} --covariates treated_x control_x")[2]


@pytest.mark.parametrize(
    "treated, control, typed",
    [
        (2, 1, "2"),
        (0.5, 1.5, "0.50"),
        (-1, 1, "-1"),
        (False, True, "false"),
        ("Drug", "None", "Drug"),
    ],
)
def test_levels_are_typed_as_text(table, answer, treated, control, typed):
    expected = answer(LONG)["estimate"]
    table.assign(t=np.where(table["t"], treated, control)).to_csv("trial.csv", index=False)
    found = answer(f"{LONG} --treated {typed}")
    assert (found["estimate"], found["treated"], found["control"]) == (expected, treated, control)


def test_several_arms(table, answer):
    table.loc[::4, "t"], table.loc[1::4, "t"] = 2, 3
    table.to_csv("trial.csv", index=False)
    expected = linear(Experiment.from_long(table, block="stratum", treated=3, control=0, **COLUMNS))
    line = LONG.replace("--pair pair", "--block stratum --treated 3 --control 0")
    assert answer(line) == expected.to_dict()


def test_file_flags(table, answer, shell):
    expected = answer(LONG)["estimate"]
    text = "Опыт\n" + table.rename(columns={"y": "Итог года"}).to_csv(sep=":", decimal=",")
    with open("trial.csv", "w", encoding="cp1251", newline="") as file:
        file.write(text)
    flags = "--separator : --decimal , --header-row 2 --outcome итог_года"
    assert answer(f"{LONG} {flags} --file-encoding cp1251")["estimate"] == expected
    assert "--file-encoding" in shell(f"{LONG} {flags}")[2]

    with pd.ExcelWriter("trial.xlsx") as book:
        table.head().to_excel(book, sheet_name="Pilot")
        table.to_excel(book, sheet_name="Main")
    assert "--sheet" in shell(LONG.replace("csv", "xlsx"))[2]
    assert answer(f"{LONG.replace('csv', 'xlsx')} --sheet Main")["estimate"] == expected


def test_a_labelled_outcome_in_stata(table, answer):
    table["y"] = (table["y"] > 1).astype(int)
    table.to_stata("trial.dta", value_labels={"y": {0: "no", 1: "yes"}})
    expected = (table["y"] * (2 * table["t"] - 1)).sum() / 20
    for flag in ("", "--no-value-labels"):
        assert answer(f"trial.dta {ROLES} {flag}")["estimate"] == pytest.approx(expected)


def test_compare_adds_a_key_or_a_table(table, answer, shell):
    expected = ploop.compare(Experiment.from_long(table, pair="pair", **COLUMNS), learner="linear")
    found = answer(f"{LONG} --method outcomes --compare")
    assert found.pop("comparison") == expected.reset_index().to_dict("records")
    assert found == answer(f"{LONG} --method outcomes")
    out = shell(f"{LONG} --compare")[1]
    assert out.startswith(shell(LONG)[1]) and all(name in out for name in expected.index)


def test_json_is_strict_with_no_variance(table, answer):
    table.assign(y=2 * table["t"]).to_csv("trial.csv", index=False)
    found = answer(f"trial.csv {ROLES} --compare")
    assert found["estimate"] == 2 and found["comparison"][0]["statistic"] is None


def test_warnings_are_plain_lines_beside_the_json(table, shell):
    table.assign(y=table["y"].mask(table.index == 3)).to_csv("trial.csv", index=False)
    status, out, err = shell(f"{LONG} --compare --json")
    assert status == 0 and json.loads(out)["n_pairs"] == 19
    assert re.fullmatch(r"ploop: warning: .*attrition.*--missing 'raise'.*\n", err)
    assert shell(f"{LONG} --missing raise")[:2] == (2, "")


@pytest.mark.parametrize(
    "flags, start", [("a.PNG", b"\x89PNG"), ("a.pdf --compare", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_plots(table, answer, tmp_path, flags, start):
    answer(f"{LONG} --plot {flags}")
    assert (tmp_path / flags.split()[0]).read_bytes().startswith(start)


@pytest.fixture
def trial_of(table):
    """The table with a take-up and a subgroup, saved again, and a maker of its trials."""
    table["took"] = table["t"] * (table.index % 5 > 0)
    table["sex"] = np.where(table["n"] % 2, "girl", "boy")
    table["y"] += 10
    table.to_csv("trial.csv", index=False)
    return lambda **changes: Experiment.from_long(table, pair="pair", **COLUMNS | changes)


@pytest.mark.parametrize("flags, options", [("", {}), ("--size n", {"size": "n"})])
def test_complete(table, answer, flags, options):
    found = answer(LONG.replace("--pair pair", f"--complete --variance auto {flags}"))
    assert found == linear(Experiment.complete(table, **COLUMNS, **options)).to_dict()


def test_each_question_adds_its_key_and_changes_nothing_else(trial_of, answer):
    test_flags = "--exact --effect -1e-1 --alternative greater --n-resamples 99 --refit no"
    found = answer(f"{LONG} {test_flags} --by SEX --ratio --per took")
    trial, options = trial_of(), {"learner": "linear"}
    test = {"effect": -0.1, "alternative": "greater", "n_resamples": 99, "refit": False}
    expected = {
        "exact": ploop.randomization_test(trial, **test, **options),
        "subgroups": ploop.subgroups(trial_of(covariates=["x", "sex"]), by="sex", **options),
        "ratio_of_means": ploop.ratio_of_means(trial, **options),
        "ratio_of_effects": ploop.ratio_of_effects(trial, per=trial_of(outcome="took"), **options),
    }
    assert found == linear(trial).to_dict() | {key: x.to_dict() for key, x in expected.items()}


def test_each_question_adds_a_block(trial_of, shell, tmp_path):
    status, out, err = shell(f"{LONG} --exact --refit no --by sex --ratio --per took --plot a.svg")
    trial = trial_of()
    low, high = ploop.randomization_test(trial, learner="linear", refit=False).conf_int()
    assert (status, err) == (0, "") and out.startswith(shell(LONG)[1])
    assert f"95% interval  {low:.3f} to {high:.3f}" in out
    assert str(ploop.ratio_of_means(trial, learner="linear")) in out
    assert "girl" in out and "took" in out and "girl" in (tmp_path / "a.svg").read_text()


def test_questions_of_a_wide_table(table, answer):
    paired = f"{WIDE} --pair pair"
    wide = answer(f"{paired} --by grade --per treated_x control_x")
    long = answer(f"trial.csv {ROLES} --learner linear --by grade --per x")
    assert wide["subgroups"]["p_value"] == pytest.approx(long["subgroups"]["p_value"])
    assert wide["ratio_of_effects"]["estimate"] == pytest.approx(
        long["ratio_of_effects"]["estimate"]
    )


def test_several_outcomes_are_a_family(trial_of, answer, shell):
    line = f"{FAMILY} --n-resamples 99"
    trials = {name: trial_of(outcome=name) for name in ("y", "n")}
    expected = ploop.family(trials, learner="linear", n_resamples=99)
    found = answer(line)
    assert found["family"] == expected.reset_index().to_dict("records")
    assert found["results"]["n"] == linear(trials["n"]).to_dict()
    status, out, _ = shell(f"{line} --plot a.png")
    assert status == 0 and "p_adjusted" in out and "1 (treated) against 0" in out


def test_a_repeated_outcome_flag_is_not_silent(table, shell):
    assert "Only the last --outcome" in shell(f"{LONG} --outcome n")[2]


@pytest.mark.parametrize(
    "code, typed", [(-99, "-99"), (-99, "999 -99"), (-9e9, "-9e9"), (-99, "Y=-99"), ("dk", "dk")]
)
def test_missing_codes(table, answer, code, typed):
    coded = table["y"].astype(object).mask(table.index == 3, code)
    table.assign(y=coded).to_csv("trial.csv", index=False)
    expected = linear(Experiment.from_long(table[table["pair"] != 1], pair="pair", **COLUMNS))
    found = answer(f"{LONG} --missing-codes {typed}")
    assert found["estimate"] == pytest.approx(expected.estimate)


def test_the_event(table, answer, shell):
    table.assign(y=np.where(table["y"] > 1, "healed", "ill")).to_csv("trial.csv", index=False)
    assert "--event '" in shell(LONG)[2]
    healed, ill = (answer(f"{LONG} --event {event}") for event in ("healed", "ill"))
    assert healed["estimate"] == pytest.approx(-ill["estimate"]) and ill["event"] == "ill"


def test_the_report_has_the_file_s_warnings(table, shell, tmp_path):
    table.assign(y=table["y"].mask(table.index == 3)).to_csv("trial.csv", index=False)
    status, out, err = shell(f"{LONG} --report r.html --n-resamples 99 --refit no")
    assert (status, out, err) == shell(LONG)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "attrition" in page and "99 randomly drawn" in page


@pytest.fixture
def with_losses(trial_of, table):
    table["y"] = table["y"].mask(table.index.isin([3, 10, 21]))
    table.to_csv("trial.csv", index=False)
    return trial_of


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
def test_attrition_adds_its_key_and_its_block(with_losses, answer, shell):
    trial, line = with_losses(missing="keep"), f"{LONG} --missing keep --attrition --bounds -5 30"
    expected = ploop.attrition(trial, bounds=(-5, 30), learner="linear")
    assert answer(line) == linear(trial).to_dict() | {"attrition": expected.to_dict()}
    assert shell(line)[1] == f"{linear(trial)}\n\n{expected}\n"
    family = answer(f"{FAMILY} --missing keep --attrition")["results"]
    assert family["y"]["attrition"] == ploop.attrition(trial, learner="linear").to_dict()


@pytest.mark.parametrize(
    "line", [f"{LONG} --exact --refit no --by sex --ratio --per took --compare --attrition", FAMILY]
)
def test_whatever_is_printed_is_on_the_page(with_losses, shell, tmp_path, line):
    status, out, err = shell(f"{line} --n-resamples 99 --report r.html")
    assert (status, out, err) == shell(f"{line} --n-resamples 99")
    text = Page((tmp_path / "r.html").read_text(encoding="utf-8")).text
    assert numbers_in(out) <= numbers_in(text) and "trimming bounds" in text


def test_nothing_is_computed_twice(with_losses, answer, monkeypatch):
    calls = Counter()

    def count(module, name):
        function = getattr(module, name)

        def counted(*args, **options):
            calls[name] += 1
            return function(*args, **options)

        monkeypatch.setattr(module, name, counted)

    once = ["estimate", "randomization_test", "subgroups", "ratio_of_means", "attrition_from"]
    for name in once:
        count(analyses, name)
    count(sys.modules["ploop._analysis.randomization"], "interval")
    answer(
        f"{LONG} --exact --refit no --n-resamples 99 --by sex --ratio --attrition --report r.html"
    )
    assert calls == dict.fromkeys([*once, "interval"], 1)


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
def test_the_record_of_a_family_reproduces_its_table(with_losses, table, answer):
    record = answer(f"{FAMILY} --n-resamples 99 --random-state 4")
    trials = {
        name: getattr(Experiment, each["constructor"])(table, **each["arguments"])
        for name, each in record["results"].items()
    }
    options = record["results"]["y"]["options"]
    again = ploop.family(trials, n_resamples=record["n_resamples"], **options)
    assert again.reset_index().to_dict("records") == record["family"]


@pytest.mark.parametrize("flag, name", [("--plot", "data.svg"), ("--report", "data.html")])
def test_no_output_overwrites_the_input(table, shell, tmp_path, flag, name):
    before = (tmp_path / "trial.csv").read_bytes()
    os.link("trial.csv", name)
    for source in ("trial.csv", name):
        status, _, err = shell(f"{source} {ROLES} {flag} ./{name}")
        assert status == 2 and "would overwrite the data" in err
    assert (tmp_path / "trial.csv").read_bytes() == before


BAD = {
    "": "required: FILE",
    "trial.csv": "Name one --outcome",
    f"trail.csv {ROLES}": "Did you mean 'trial.csv'",
    f"folder.png {ROLES}": "is a folder",
    f"empty.csv {ROLES}": "is empty",
    f"binary.csv {ROLES}": "not text",
    f"{'x' * 300} {ROLES}": "Cannot open",
    "trial.csv --outcome y --treatment t": "--pair .* --block .* --complete .* --unpaired",
    "wide.csv --outcome a b c": "two --outcome columns",
    f"{FAMILY} --by grade": "--by is for one outcome",
    f"{FAMILY} --exact": "--exact is for one outcome",
    f"{FAMILY} --attrition --bounds 0 1": "--bounds is for one outcome",
    f"{LONG} --bounds 0 1": "--bounds has no meaning without --attrition",
    f"{LONG} --attrition --bounds 0 1": "not within --bounds 0 1",
    f"{LONG} --per-event yes": "--per-event has no meaning without --per",
    FAMILY.replace("y n", "y Y"): "'y' more than once",
    f"{LONG} --effect 1": "--effect has no meaning without --exact",
    f"{LONG} --exact --n-resamples 0": "--n-resamples 0",
    f"{LONG} --exact --refit maybe": "--refit: invalid choice",
    f"{LONG} --by grde": "--by names 'grde'.*'grade'",
    f"{LONG} --per x n": "--per takes one column",
    f"{WIDE} --per treated_x": "--per takes two columns",
    f"{LONG} --by grade --compare --plot a.png": "Give one of the two",
    f"{LONG} --complete": "--pair has no meaning with --complete",
    f"{LONG} --missing-codes -99,-98": "has a comma",
    f"{LONG} --missing-codes age=99": "--missing-codes names 'age'",
    f"{LONG} --report a.pdf": "must end in one of .html",
    f"{LONG} --covariates grde": "--covariates names 'grde'.*'grade'",
    f"{LONG} --learn linear": "Did you mean '--learner'",
    f"{LONG} --random_state 1": "Did you mean '--random-state'",
    f"{LONG} --learner lineal": "--learner 'lineal'.*'linear'",
    f"{LONG} --encoding utf-8": "--file-encoding",
    f"{LONG} --file-encoding klingon": "--file-encoding: 'klingon'",
    f"{LONG} --folds many": "--folds: invalid int",
    f"{LONG} --folds 99": r"--folds 99 .* fewer folds\.$",
    f"{LONG} --n-jobs 0": "--n-jobs 0",
    f"{LONG} --treated 7": "--treated '7' does not occur",
    f"{LONG} --p 0.3": "--p has no meaning",
    f"{LONG} --paired-covariate x n": "--paired-covariate has no meaning",
    f"{LONG} --unpaired": "--pair has no meaning with --unpaired",
    f"{LONG} --estimand clusters": "without --cluster or --size",
    f"{LONG} --no-value-labels": "--no-value-labels has no meaning",
    f"{WIDE} --treated 1": "--treated has no meaning",
    f"{WIDE} --block pair": "--block has no meaning",
    f"{LONG} --plot trial.csv": "must end in",
    f"{LONG} --plot absent/a.png": "no folder 'absent'",
    f"{LONG} --plot folder.png": "cannot be saved",
}


@pytest.mark.parametrize("line", BAD, ids=range(len(BAD)))
def test_bad_input_exits_2_with_one_line(table, shell, tmp_path, line):
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "empty.csv").touch()
    (tmp_path / "binary.csv").write_bytes(bytes(range(256)))
    status, out, err = shell(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(f"^ploop: error: .*{BAD[line]}", err)


SPOILT = {
    "coding": (lambda d: d.assign(t=d["t"] + 1), "", "--treated 1 or --treated 2"),
    "word": (lambda d: d.assign(x=["oops", *d["x"][1:]]), "", "'oops' in row 2"),
    "dates": (lambda d: d.assign(x="01/02/2024"), "", "2024-01-31"),
    "copies": (lambda d: pd.concat([d, d.head(1)]), "", "from the file"),
    "triple": (lambda d: d.assign(pair=d["stratum"]), "", "--block"),
    "restarting": (lambda d: d.assign(school=d["t"]), "--cluster school", "unique"),
    "waves": (
        lambda d: pd.concat([d.assign(time="pre", y=d["x"]), d.assign(time="post")]),
        "",
        "Keep the rows of one wave",
    ),
    "two pairs": (lambda d: d.head(4), "", "no covariates"),
}


@pytest.mark.parametrize("fault", SPOILT)
def test_cures_need_no_python(table, shell, fault):
    spoil, flags, cure = SPOILT[fault]
    spoil(table).to_csv("trial.csv", index=False)
    status, _, err = shell(f"{LONG} {flags}")
    assert status == 2 and cure in err
    assert not re.search(r"\w=|[a-z]\.[a-z]|simple_difference", err)


def test_ctrl_c_is_quiet(table, shell, monkeypatch):
    def interrupted(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(analyses, "estimate", interrupted)
    assert shell(LONG) == (130, "", "")


def test_version_and_help(shell):
    assert shell("--version") == (0, f"ploop {ploop.__version__}\n", "")
    status, out, _ = shell("--help")
    assert status == 0 and all(flag in out for flag in FLAGS.values())


def test_as_a_module_on_a_terminal_without_accents(table):
    table.assign(t=np.where(table["t"], "traité", "témoin")).to_csv("trial.csv", index=False)
    done = subprocess.run(
        [sys.executable, "-m", "ploop", *shlex.split(f"{LONG} --treated traité")],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"") and rb"trait\xe9" in done.stdout


@pytest.mark.parametrize(
    "name, flags",
    [
        (
            "electric.csv",
            "--outcome post_test --treatment treatment --pair pair_id --covariates pre_test",
        ),
        (
            "electric_wide.txt",
            "--outcome treated_posttest control_posttest "
            "--paired-covariate treated_pretest control_pretest",
        ),
    ],
)
def test_electric_company(shared, reference, answer, name, flags):
    found = answer(
        f"{shlex.quote(str(shared / 'data' / name))} {flags} --covariates grade --learner linear"
    )
    (expected,) = (
        r for r in reference["electric"]["estimate"] if r["options"] == {"learner": "linear"}
    )
    for key in ("estimate", "variance"):
        assert found[key] == pytest.approx(expected[key], rel=1e-9)


def test_awards_with_its_triple(shared, shell, answer):
    path = shlex.quote(str(shared / "data" / "awards_2001.csv"))
    line = f"{path} --outcome Bagrut_status --treatment treated --cluster school_id"
    assert "--block" in shell(f"{line} --pair pair")[2]
    found = answer(f"{line} --block pair --covariates lagscore --learner linear --compare")
    assert (found["n_pairs"], found["n_units"], found["n_individuals"]) == (19, 39, 3821)
