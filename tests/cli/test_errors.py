"""Bad input gives one plain line, before any sampling."""

import pytest

from quantilezoo._messages import Argument, Message, ModelName, Phrase
from quantilezoo.cli._wording import in_flags


def assert_refused(result, status, message):
    assert (result.status, result.out) == (status, "")
    # A saved fit's cautions come first.
    said = next(line for line in result.err.splitlines() if not line.startswith("warning: "))
    assert said.startswith("error: ")
    assert message in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            ["--left", 0],
            "--left does not apply to the linear model. It is for: tobit, joint, endogenous",
        ),
        (["--sampler", "metropolis"], "does not apply to the linear model"),
        (["--quantile", 50], "--quantile: 50 does not lie strictly between"),
        (["--prob", "nan"], "--prob: 'nan' is not a number"),
        (["--cluster", "school", "--no-robust"], "--no-robust turns off"),
        (["--scheduler", "unused"], "--cores does not apply"),
        (["--quant", 0.5], "unrecognized arguments"),
        (["--table", "a.pdf"], "must end in one of .tex"),
    ],
)
def test_wrong_usage(run_fit, flags, message):
    assert_refused(run_fit("linear", "y ~ x", *flags), 2, message)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["linear", "y ~ yeras"], "no column 'yeras'. Did you mean 'years'?"),
        (["linear", "y x"], "needs one '~'"),
        (["linear", "y ~ x", "--draws", 0], "--draws must be"),
        (["linear", "y ~ x", "--seed", -1], "--seed must be"),
        (["linear", "y ~ x + [d ~ w]"], "the endogenous model"),
        (["tobit", "y ~ x"], "censoring limit --left 0."),
        (["tobit", "y ~ x", "--left", "none"], "The tobit model needs --left or --right"),
        (["ordinal", "health ~ x"], "Give --categories from lowest"),
        (["ordinal", "score ~ x", "--cutpoints", 1, 0], "--cutpoints must be"),
        (["binary", "answer ~ x", "--error", "gal"], "--error must be"),
        (["probit", "answer ~ x"], "Say with --event which"),
        (["probit", "answer ~ x", "--event", "maybe"], "--event maybe is not a value"),
        (["linear", "y ~ x", "--prior", "eta=Normal()"], "--prior names 'eta'"),
        (["linear", "y ~ x", "--prior", "Normal(mu=1)"], "must start with a parameter"),
        (["linear", "y ~ x", "--prior", "beta=Normal(0,"], "cannot be read"),
        (["linear", "y ~ x", "--prior", "beta=Cauchy()"], "must be one of AdaptiveLasso"),
        (["linear", "y ~ x", "--prior", "beta=Normal(sd=1)"], "Normal(mu, sigma)"),
        (["linear", "y ~ x", "--prior", "beta=Normal(0, -1)"], "sigma must be positive"),
        (["linear", "y ~ x", "--prior", "beta=Normal(print(1))"], "must be numbers"),
        (["linear", "y ~ x", "--prior", "beta=Flat", "--prior", "beta=Flat"], "already has"),
        (["linear", "y ~ x", "--save", "absent/fit.nc"], "there is no folder "),
        (["linear", "y ~ x", "--report", "."], "not a regular file"),
        (["linear", "y ~ x", "--save", "a", "--report", "./a"], "overwrite the file of --save"),
    ],
)
def test_bad_input(run_fit, arguments, message):
    assert_refused(run_fit(*arguments), 1, message)


def test_data_that_cannot_be_read(run_fit):
    assert_refused(run_fit("linear", "y ~ x", data="absent.csv"), 1, "absent.csv")
    assert_refused(run_fit("linear", "y ~ x", data="dataset:engle"), 1, "anes96")
    with_flag = run_fit("linear", "y ~ x", "--sheet", 1, data="dataset:engel")
    assert_refused(with_flag, 1, "only when DATA is a file")


def test_an_input_is_never_overwritten(run, run_fit, survey_file, saved, tmp_path):
    before = survey_file.read_bytes()
    (tmp_path / "link").symlink_to(survey_file)
    assert_refused(run_fit("linear", "y ~ x", "--report", "link"), 1, "overwrite the input")
    assert_refused(run("summary", saved["empty"], "--report", saved["empty"]), 1, "overwrite")
    assert survey_file.read_bytes() == before


def test_bad_requests_of_a_saved_fit(run, saved, survey_file):
    assert_refused(run("summary", survey_file), 1, "not a saved fit")
    assert_refused(run("effects", saved["ordinal"], "zone", "--change", 1), 1, "--between FROM TO")
    assert_refused(run("compare", saved["empty"], saved["ordinal"]), 1, "different responses")
    assert_refused(run("compare", saved["empty"]), 2, "two different fits")
    assert "not saved with the fit" in run("summary", saved["empty"], "--cluster", "school").err


def test_the_users_own_words_are_not_reworded():
    message = "Column 'draws=3' has the model's level \"Probit\". Use "
    assert in_flags(Message(message, Argument("sampler", "auto"))) == f"{message}--sampler auto"
    assert in_flags("draws=3 is no TobitQuantile.") == "draws=3 is no TobitQuantile."


def test_a_model_is_named_once():
    message = "A Tobit, ordinal or Poisson model may suit it better."
    assert in_flags(message) == message


def test_errors_of_a_saved_fit_name_flags(run, saved):
    refused = run("effects", saved["ordinal"], "zone", "--change", 1)
    assert_refused(refused, 1, "'zone' has levels, so give --between FROM TO and not --change.")
    assert_refused(run("effects", saved["ordinal"], "x", "--change", "inf"), 1, "--change must be")


@pytest.mark.parametrize(
    ("pieces", "text"),
    [
        (
            ["Pass ", Argument("random_seed", ""), " and not draws=3."],
            "Pass --seed and not draws=3.",
        ),
        ([Argument("left", 0.0), ", ", Argument("robust", True)], "--left 0, --robust"),
        (
            [Argument("robust", False), " ", Argument("quantile", [0.1, 0.9])],
            "--no-robust --quantile 0.1 0.9",
        ),
        ([Argument("missing", {"a b": [9, "Don't"]})], "--missing 'a b=9' \"a b=Don't\""),
        ([Argument("text", ["it's $5"])], "--text 'it'\"'\"'s $5'"),
        (["Use an ", ModelName("EndogenousQuantile"), " model."], "Use the endogenous model."),
        (["No. ", ModelName("TobitQuantile"), " needs it."], "No. The tobit model needs it."),
        (["A ", ModelName("Poisson"), " model", Phrase(" object", "")], "A Poisson model"),
    ],
)
def test_pieces_are_worded_and_plain_text_is_not(pieces, text):
    assert in_flags(ValueError(Message(*pieces))) == text


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("y;x\n1;1.234\n", [], "Pass --decimal point or --thousands point."),
        ("y,x\n1,2\n3\n", [], "--delimiter or --header-row. --skip-lines 3 leaves it out."),
        (
            "y,x\n1,2\n2,3\n3,by=a\n",
            [],
            "data row 3 (line 4). Correct the file, or pass --missing x=by=a",
        ),
        (
            "y,x\n1,2\n",
            ["--codes", "X"],
            "--codes names 'X', which is no column. Did you mean 'x'?",
        ),
        ("y,x\n1,2\n", ["--header-row", 9], "--header-row 9 points at an empty"),
        ("y,x\n1,2\n", ["--skip-lines", 0], "--skip-lines must be"),
        ("y,x\n1,2\n", ["--encoding", "klingon"], "--encoding klingon is not"),
        ("y,x\n1,2\n", ["--thousands", ",", "--decimal", "comma"], "--decimal and --thousands"),
        ("", [], "draws=3.csv: the file is empty."),
    ],
)
def test_the_readers_errors_name_flags(run_fit, tmp_path, content, flags, message):
    (tmp_path / "draws=3.csv").write_text(content)
    assert_refused(run_fit("linear", "y ~ x", *flags, data="draws=3.csv"), 1, message)


def test_one_cluster_is_refused_before_sampling(run_fit, survey):
    survey.assign(school=1).to_csv("one.csv", index=False)
    result = run_fit("linear", "y ~ x", "--cluster", "school", data="one.csv")
    assert_refused(result, 1, "The cluster 'school' has one value")
