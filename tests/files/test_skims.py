"""A skim is scaled by all that its tree Runs records, and by nothing twice."""

import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reference import h, signed

import zfit_afb as afb
from zfit_afb import files
from zfit_afb._input.simulation import skim_of

DATA = files.Selection(cos_theta="y")
MC = DATA.replace(weights="genWeight")
EXPECTED = 900


def write(path, kind="mktree", **trees):
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            arrays = {key: np.asarray(values) for key, values in columns.items()}
            getattr(file, kind)(name.replace("__", "/"), arrays)
    return path


class Study:
    """Data, and 600 rows that are left of 2,000 generated events of a background."""

    def __init__(self, rng):
        self.y = signed(rng, 0.2, 4000)
        write("data.root", Events={"y": self.y})
        self.generated = rng.uniform(1, 2, 2000)
        self.total = self.generated.sum()
        self.rows = {"y": signed(rng, -0.3, 600), "genWeight": self.generated[:600]}
        self.record = {"genEventCount": [2000], "genEventSumw": [self.total]}

    def piece(self, number):
        return {key: values[number::2] for key, values in self.rows.items()}

    def check(self, paths, total=None, selection=MC, **options):
        """The result is that of a hand calculation with this sum of generated weights."""
        own = self.rows["genWeight"] if selection.weights else np.ones(600)
        w = np.r_[np.ones(4000), -EXPECTED / (total or self.total) * own]
        scores = h(np.r_[self.y, self.rows["y"]])
        sample = files.Sample(paths, selection, expected=EXPECTED, **options)
        result = files.estimate("data.root", DATA, subtract={"top": sample})
        assert result.value == pytest.approx(w @ scores / (w @ scores**2), rel=1e-9)


@pytest.fixture
def study(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Study(rng)


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(["", "_", "_M100", "_TChi_200_1"]), min_size=1, max_size=4))
def test_entries_add_in_any_spelling(study, endings):
    runs = {}
    for entry, events in enumerate(np.array_split(study.generated, len(endings))):
        for name, value in (("Count", len(events)), ("Sumw", events.sum()), ("Sumw2", 7)):
            runs.setdefault(f"genEvent{name}{endings[entry]}", np.zeros(len(endings)))[entry] = (
                value
            )
    path = write("top.root", Events=study.rows, Runs=runs)
    study.check(path)
    study.check(path, 2000, DATA)


@pytest.mark.parametrize(
    "shares",
    [
        {"_a": 0.3, "_b": 0.7},
        {"_a": 0.5, "_b": 0.5},
        {"": 1, "_": 1},
        {"": 0.4, "_": 0.6},
        {"": 1, "_a": 0.3, "_b": 0.7},
    ],
)
def test_models_in_one_entry_add_but_their_total_does_not(study, shares):
    runs = {f"genEventCount{end}": [round(2000 * share)] for end, share in shares.items()}
    runs |= {f"genEventSumw{end}": [study.total * share] for end, share in shares.items()}
    study.rows["genWeight"] = np.full(600, 1.5)  # With these, two models may well have one sum.
    study.check(write("top.root", Events=study.rows, Runs=runs))


@pytest.mark.parametrize("kind", ["mktree", "mkrntuple"])
def test_a_tree_in_a_folder_takes_the_nearest_record(study, kind):
    other = {"genEventCount": [9000], "genEventSumw": [1e4]}
    study.check(write("a.root", kind, skim__Events=study.rows, skim__Runs=study.record))
    study.check(write("b.root", kind, skim__Events=study.rows, Runs=study.record))
    write("c.root", kind, Runs=other, x__Runs=other, y__rows=study.rows, y__Runs=study.record)
    study.check("c.root:y/rows")


def test_a_sum_of_weights_without_a_count(study):
    path = write("top.root", Events=study.rows, Runs={"genEventSumw": [study.total]})
    study.check(path)
    with pytest.raises(ValueError, match=r"'top': .* records no count of them; give sum_of_w"):
        study.check(path, selection=DATA)
    rows, generated = skim_of(files.simulation(path, MC, true="y", generated=0.1))
    assert (rows, generated) == (600, round(study.total / study.rows["genWeight"].mean()))

    whole = write(
        "all.root", Events=study.rows, Runs={"genEventSumw": [study.generated[:600].sum()]}
    )
    study.check(whole, 600, DATA)
    assert skim_of(files.simulation(whole, MC, true="y", generated=0.1)) is None

    bare = write("bare.root", Events={"y": study.rows["y"]}, Runs={"genEventSumw": [study.total]})
    with pytest.warns(afb.AsymmetryWarning, match=r"'top': .* has no count"):
        study.check(bare, 600, DATA)


def test_a_count_without_a_sum_of_weights(study):
    path = write("top.root", Events=study.rows, Runs={"genEventCount": [2000]})
    study.check(path, 2000, DATA)
    with pytest.raises(ValueError, match=r"600 of the 2,000 .* no sum of genWeight; give sum_of"):
        study.check(path)


@pytest.mark.parametrize("names", [["genEventCount", "genEventSumw"], ["genEventSumw"]])
def test_a_file_that_the_skim_emptied_still_counts(study, names):
    def record(events):
        both = {"genEventCount": [len(events)], "genEventSumw": [events.sum()]}
        return {name: both[name] for name in names}

    write("a.root", Events=study.rows, Runs=record(study.generated[:1500]))
    write("b.root", Events={"run": np.zeros(0)}, Runs=record(study.generated[1500:]))
    study.check(["a.root", "b.root"])


def test_copies_of_a_record_count_once(study):
    pieces = [write(f"{i}.root", Events=study.piece(i), Runs=study.record) for i in range(2)]
    twice = {key: 2 * values for key, values in study.record.items()}
    merged = write("merged.root", Events=study.rows, Runs=twice)
    write("trees.root", ee=study.piece(0), mumu=study.piece(1), Runs=study.record)
    for paths in (pieces, merged, ["trees.root:ee", "trees.root:mumu"]):
        with pytest.warns(afb.AsymmetryWarning, match=r"'top': .* counted once"):
            study.check(paths)
        study.check(paths, sum_of_weights=study.total)


def test_equal_records_of_even_weights_add(study):
    def paths(*sums):
        size = len(sums)
        return [
            write(
                f"{i}.root",
                Events={key: values[i::size] for key, values in study.rows.items()},
                Runs={"genEventCount": [1000], "genEventSumw": [total]},
            )
            for i, total in enumerate(sums)
        ]

    study.rows["genWeight"] = np.full(600, 1.7)
    study.check(paths(1700.0, 1700.0), 3400)
    # Among many files with weights of ±w, some have the same sum by chance. All seldom do.
    study.rows["genWeight"] = np.where(np.arange(600) % 7, 2.0, -2.0)
    study.check(paths(1400.0, 1440.0, 1400.0), 4240)
    with pytest.warns(afb.AsymmetryWarning, match=r"'top': all 2 records .* were added"):
        study.check(paths(1400.0, 1400.0), 2800)


@pytest.mark.parametrize("other", ["no Runs", "Parquet"])
def test_a_skim_beside_a_file_without_a_record_draws_a_warning(study, other):
    write("skim", Events=study.piece(0), Runs=study.record)
    if other == "Parquet":
        pd.DataFrame(study.piece(1)).to_parquet("other")
    else:
        write("other", Events=study.piece(1))
    with pytest.warns(afb.AsymmetryWarning, match=r"'top': skim is a skim, but .* for other"):
        study.check(["skim", "other"], study.total + study.piece(1)["genWeight"].sum())


def test_a_file_without_rows_needs_no_record(study):
    pd.DataFrame().to_parquet("empty.parquet")
    study.check(["empty.parquet", write("skim", Events=study.rows, Runs=study.record)])


@pytest.mark.parametrize("counts", [[], [0], [300]])
def test_more_rows_than_the_record_counts(study, counts):
    runs = {"genEventCount": np.array(counts, int), "genEventSumw": 1.5 * np.array(counts)}
    path = write("top.root", Events=study.rows, Runs=runs)
    with pytest.warns(afb.AsymmetryWarning, match=r"'top': .* top.root counts fewer events"):
        study.check(path, study.rows["genWeight"].sum())
    study.check(path, sum_of_weights=study.total)


@pytest.mark.parametrize("size", [0.25, 2, 100])
def test_a_skim_that_kept_only_the_sign(study, rng, size):
    signs = rng.choice([1.0, -1.0], 2000, p=[0.85, 0.15])
    total = size * signs.sum()
    runs = {"genEventCount": [2000], "genEventSumw": [total]}
    study.rows["genWeight"] = size * signs[:600]
    study.check(write("top.root", Events=study.rows, Runs=runs), total)
    study.rows["genWeight"] = signs[:600]
    path = write("top.root", Events=study.rows, Runs=runs)
    with pytest.warns(afb.AsymmetryWarning, match=r"'top': the mean weight .* does not fit"):
        study.check(path, total)
    study.check(path, 2000, DATA)


def test_a_skim_may_keep_only_the_small_weights(study, rng):
    generated = np.sort(10 ** rng.uniform(-6, 0, 2000))
    study.rows["genWeight"] = generated[:600]
    runs = {"genEventCount": [2000], "genEventSumw": [generated.sum()]}
    study.check(write("top.root", Events=study.rows, Runs=runs), generated.sum())


@pytest.mark.parametrize("weights", [[1.0], [1.0, 1.0, 1.0, 1.0, -1.0]])
def test_two_files_of_even_weights_that_were_each_split(study, weights):
    study.rows["genWeight"] = np.resize(weights, 600)
    paths = []
    for i, count in enumerate([1000, 1000, 900, 900]):
        rows = {key: values[i::4] for key, values in study.rows.items()}
        runs = {"genEventCount": [count], "genEventSumw": [count * np.mean(weights)]}
        paths.append(write(f"{i}.root", Events=rows, Runs=runs))
    with pytest.warns(afb.AsymmetryWarning, match=r"'top': all 4 records .* were added"):
        study.check(paths, 3800 * np.mean(weights))


def test_a_file_with_nothing_but_its_record(study):
    paths = [
        write("a", Events=study.rows, Runs=study.record),
        write("b", Runs={"genEventSumw": [9.0]}),
    ]
    with pytest.raises(files.BadFileError, match=r"b: .* the tree Runs, but no tree of events"):
        study.check(paths)


def test_a_whole_file_beside_one_without_a_record_is_no_skim(study):
    half = study.piece(0)
    runs = {"genEventCount": [300], "genEventSumw": [half["genWeight"].sum()]}
    paths = [write("a", Events=half, Runs=runs), write("b", Events=study.piece(1))]
    study.check(paths, study.rows["genWeight"].sum())
