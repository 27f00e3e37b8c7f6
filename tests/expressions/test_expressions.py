import math
import operator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

import zfit_afb as afb
from zfit_afb._expressions.doubts import collecting_doubts
from zfit_afb._expressions.expressions import Expression
from zfit_afb._expressions.values import Lists, Text
from zfit_afb.files import BadFileError, Selection


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x * 2 + n / 2", [-0.5, 2, 1.5]),
        ("abs(x) < 0.3 or not n > 1", [True, False, True]),
        ("(x >= 0) & ~(n == 1)", [False, False, True]),
        ("-1 < x <= 0", [False, True, True]),
        ("(n & 2) > 0", [False, True, True]),
        ("where(x > 0, n ** -1, `p T (GeV)` + mu.pt)", [1, 9, 9]),
        ("µ * 2", [2, 2, 2]),
        ("0.5", [0.5] * 3),
        ("(n > 0) + (n > 1) + flag", [2, 2, 3]),
        ("(n - 1) && (x < 1)", [0, 1, 1]),
        ("flag & ~(n & 2) | (mu.pt & 2)", [1, 0, 0]),
        ("gap != 0", [0, np.nan, 1]),
        ("~(gap > 1)", [1, np.nan, 0]),
        ("(gap > 1) | (n == 2)", [0, 1, 1]),
        ("where(gap & 2, 1, -1)", [-1, np.nan, 1]),
        ("big % 2", [1, 0, 1]),
        ("!(x < 0) && fabs(x) < 0.4", [0, 0, 1]),
        ("!flag || !!(n == 3)", [0, 1, 1]),
        ("TMath::Abs(x) + std::abs(x) + pow(n, 2) + TMath::Power(2, n)", [4, 9, 17]),
        ("TMath::ATan2(0, -1) - TMath::Pi() + acos(1) + TMath::TanH(0)", [0, 0, 0]),
        ("TMath::Sign(n, x) * TMath::Max(n, 2)", [2, -4, 9]),
        ("min(gap, 1)", [0, np.nan, 1]),
        ("!TMath::IsNaN(gap)", [1, 0, 1]),
        ("floor(x) + 10 * ceil(x) + 100 * int(3 * x)", [110, -101, 0]),
        ("flag == true && !kFALSE", [1, 0, 1]),
        ("1 < 2", [1, 1, 1]),
        ("0", [0, 0, 0]),
        ("x > 0 ? n : n > 2 ? 7 : -n", [1, -2, 7]),
        ("n & 1 << 1 | n >> 1", [0, 3, 3]),
        ("n & 2 == 2", [0, 1, 1]),
        ("2 == n & 2", [0, 1, 1]),
        ("(n > 1) & flag == 1", [0, 0, 1]),
        ("-n % 2 == 0", [0, 1, 0]),
        ("-n > 0 && -n % 2 == 1", [0, 0, 0]),
        ("fmod(-n, 3) + 10 * mod(-n, 3)", [19, 8, 0]),
        ("x % 2", [0.5, 1.5, 0]),
        ("n % (n - 1)", [np.nan, 0, 1]),
        ("-n**2 + 1 / 2", [-0.5, -3.5, -8.5]),
        ("n - 2", [-1, 0, 1]),
        ("lambda * 2", [2, 2, 2]),
        ("big * 16 > 0", [1, 1, 1]),
        ("big * big % 10", [(2**60 + i) ** 2 % 10 for i in (1, 2, 3)]),
        ("big == 2**60 + 2", [0, 1, 0]),
        ("big - 1152921504606846976", [1, 2, 3]),
        ("abs(-big) % 2**32", [1, 2, 3]),
        ("big + gap > big + 1", [0, np.nan, 1]),
    ],
)
def test_expressions(text, expected):
    one = np.ones(3)
    columns = {
        "x": np.array([0.5, -0.5, 0], "f4"),
        "n": np.array([1, 2, 3], "u1"),
        "p T (GeV)": 4 * one,
        "mu.pt": 5 * one,
        "µ": one,
        "lambda": one,
        "flag": np.array([True, False, True]),
        "gap": np.array([0, np.nan, 2]),
        "big": np.array([1, 2, 3]) + 2**60,
    }
    np.testing.assert_array_equal(Expression(text)(columns, 3), expected)
    passes = np.nan_to_num(np.array(expected, float)) != 0
    assert Expression(text, condition=True)(columns, 3).tolist() == passes.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x == 2 & x > 1", "brackets"),
        ("x ^ 2", "not allowed"),
        ("x[0]", "has no list"),
        ("x[-1]", "an index must be"),
        ("x[x]", "an index must be"),
        ("(x)[0]", "not allowed"),
        ("x < 'a'", "only compare"),
        ("x + 1 == 'a'", "only compare"),
        ("x == '1'", "holds numbers"),
        ("print(x)", "not allowed"),
        ("x.sum()", "not allowed"),
        ("'a'", "not allowed"),
        ("cos theta", "backticks"),
        ("x & 1.5", "1.5 is not an integer"),
        ("x & half > 3", "0.5 is not an integer; put comparisons in brackets"),
        ("x & ~4", "not the bits"),
        ("huge % 2", "too large"),
        ("(0<" * 30 + "x" + "<2)" * 30, "nested past the limit"),
        ("(" * 400 + "x" + ")" * 400, "nested past the limit"),
        ("x + 9**9**9**9", "cannot use"),
        ("x+" * 600 + "x", "past the limit of 1,000"),
        ("pow(x)", "takes 2 argument"),
        ("x << -1", "0 to 64 bits"),
        ("010 * x", "no formula"),
    ],
    ids=lambda value: value[:20],
)
def test_expressions_outside_the_grammar_or_its_limits_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        Expression(text)({"x": np.ones(3), "half": np.ones(3) / 2, "huge": np.full(3, 2.0**63)}, 3)


TOKENS = "x x 1 0 2.5 + - * / ** % ( ) < == & | ~ ! ? : << , . [ ] 'a' abs( where( not and"


@pytest.mark.slow
@given(st.lists(st.sampled_from(TOKENS.split()), max_size=9))
def test_any_expression_gives_values_or_a_clear_error(tokens):
    try:
        outcome = Expression(" ".join(tokens))({"x": np.ones(3)}, 3).shape
    except ValueError as error:
        outcome = str(error)[:25]
    assert outcome in ((3,), "cannot use the expression")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("(k > 0) & abs(k) < 2.4", "each comparison in brackets"),
        ("abs(k) < 2 | (k > 2)", "each comparison in brackets"),
        ("flag & n > 1", "each comparison in brackets"),
        ("n > 1 & flag", "each comparison in brackets"),
        ("(k > 0) & (n > 2) == 0", "each comparison in brackets"),
        ("!k > 0", "what is negated"),
        ("~k * 2 > 0", "what is negated"),
        ("k > 0 == flag", "join the comparisons"),
        ("n ** 3 ** 2 > 100", "use brackets"),
        ("n & ~flag", "to clear bits"),
        ("n & ~(1 << flag)", "to clear bits"),
        ("k % 2 == 1", "fmod"),
    ],
)
@pytest.mark.parametrize("kind", ["i2", "f8"])
def test_two_plausible_meanings_that_differ_are_refused(text, advice, kind):
    columns = {"k": [-3, 0, 1, 3], "n": [2, 2, 3, 4], "flag": [1, 1, 0, 1]}
    with pytest.raises(ValueError, match=f"two ways.*{advice}"):
        Expression(text, condition=True)({n: np.array(v, kind) for n, v in columns.items()}, 4)


@pytest.mark.parametrize(
    ("text", "expected", "lacking"),
    [
        ("pt[1] - pt[0]", [np.nan, np.nan, 10, np.nan], [1, 1, 0, 0]),
        ("n > 0 ? pt[0] : 0", [0, 20, 30, 5], [0, 0, 0, 0]),
        ("n == 0 || pt[0] < 25", [1, 1, 0, 1], [0, 0, 0, 0]),
        ("pt[0] > 25 && pt[1] > 25", [np.nan, 0, 1, 0], [1, 0, 0, 0]),
        ("mu[0].id % 10", [np.nan, 1, 2, 4], [1, 0, 0, 0]),
        ("deep[1][0]", [np.nan, 20, np.nan, np.nan], [1, 0, 1, 1]),
        ("kind[0] != 'b #1' && kind[0] == \"a\"", [np.nan, 1, 0, 0], [1, 0, 0, 0]),
    ],
)
def test_entries_of_lists(text, expected, lacking):
    n = np.array([0, 1, 2, 2])
    columns = {"n": n, "pt": Lists.of(n, np.array([20, 30, 40, 5, np.nan], "f4"))}
    columns["mu.id"] = Lists.of(n, 10**18 + np.arange(1, 6))
    columns["deep"] = Lists.of(np.array([0, 2, 1, 1]), columns["pt"])
    columns["kind"] = Lists.of(n, Text.of([" a", "b #1", "a", None, "a"]))
    np.testing.assert_array_equal(Expression(text)(columns, 4), expected)
    for condition in (False, True):
        assert (
            Expression(text, condition=condition).evaluate(columns, 4).lacking.tolist() == lacking
        )


@pytest.mark.parametrize(
    ("text", "python"),
    [
        ("(k + 0.5) % 2 != 0", lambda k: True),
        ("k % 3 * 2 == 2", lambda k: k % 3 == 1),
        ("k + 1 << 1 > 6", lambda k: k > 2),
        ("k % 4 % 3 == 1", lambda k: k % 4 % 3 == 1),
        ("k == 2 == 2", lambda k: k == 2),
        ("1 != k != 0", lambda k: k > 1),
        ("2 < k > 1", lambda k: k > 2),
    ],
)
def test_what_tree_draw_reads_otherwise_keeps_its_meaning_with_a_warning(tmp_path, text, python):
    k = np.arange(600) % 6
    pd.DataFrame({"x": np.linspace(-0.9, 0.9, 600), "k": k}).to_parquet(tmp_path / "a.parquet")
    with pytest.warns(afb.AsymmetryWarning, match="TTree::Draw") as caught:
        summary = afb.files.summarize(tmp_path / "a.parquet", Selection(cos_theta="x", where=text))
    assert (summary.n_events, len(caught)) == (sum(map(python, k)), 1)


@pytest.mark.parametrize(
    "text", ["0 < k <= 4", "(k + 0.5) % 2.5", "k % 2", "2 * k % 4", "k + k % 2"]
)
def test_what_nobody_means_otherwise_draws_no_warning(text):
    with collecting_doubts() as doubts:
        Expression(text)({"k": np.arange(6)}, 6)
    assert doubts == set()


def test_a_float32_is_compared_by_its_value_as_in_root():
    columns = {"x": np.array([0.3, 0.5], "f4")}
    assert Expression("x > 0.3")(columns, 2).tolist() == [1, 1]


@pytest.fixture
def files(tmp_path):
    """The same numbers in each kind of file."""
    row = np.arange(600)
    columns = {
        "x": np.linspace(-0.9, 0.9, 600),
        "k": (row % 4).astype("u1"),
        "signed": (row % 4 - 1).astype("i1"),
        "event": row + 2**62,
        "word": row.astype("u8") + np.uint64(2**63),
    }
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv")
    pd.DataFrame(columns).to_parquet(tmp_path / "a.parquet")
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("tree", columns)
        file.mkrntuple("ntuple", columns)
    return [f"{tmp_path}/a.{end}" for end in ("csv", "parquet", "root:tree", "root:ntuple")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cut", "kept"),
    [
        ("k/10.0 <= 0.3", 600),
        ("k - 1 < 0", 150),
        ("event % 3 == 0", 200),
        ("event * 4 > 0", 600),
        ("event != 4611686018427387905", 599),
        ("word & 3 == 3", 150),
        ("word >> 63", 600),
        ("true", 600),
        ("1", 600),
    ],
)
def test_a_cut_does_not_depend_on_the_kind_of_file(files, cut, kept):
    selection = Selection(cos_theta="x", where=cut)
    assert [afb.files.summarize(file, selection).n_events for file in files] == [kept] * 4


def test_rows_that_are_cut_need_no_clear_meaning(files):
    selection = Selection(cos_theta="x", weights="signed % 2 + 1", where="signed >= 0")
    assert afb.files.summarize(files[1], selection).n_events == 450
    with pytest.raises(ValueError, match="fmod"):
        afb.files.summarize(files[1], Selection(cos_theta="x", weights="signed % 2 + 1"))


def test_a_gap_does_not_round_the_large_integers_beside_it(tmp_path):
    table = pa.table({"x": [0.5] * 4, "event": [2**62 + 1, None, 2**62 + 2, 2**62 + 3]})
    pq.write_table(table, tmp_path / "a.parquet")
    selection = Selection(cos_theta="x", where="event % 2 == 1")
    assert afb.files.summarize(tmp_path / "a.parquet", selection).n_events == 2


def test_a_column_named_true_is_a_column(tmp_path, files):
    pd.DataFrame({"reco": [0.1, 0.2, 0.3], "true": [0.1, 0.2, -0.3]}).to_csv(tmp_path / "b.csv")
    for cos_theta in ("reco", "true"):
        selection = Selection(cos_theta=cos_theta, where="reco == true")
        assert afb.files.summarize(tmp_path / "b.csv", selection).n_events == 2
    assert Selection(cos_theta="x", where="true").columns == ["x"]
    for file in files:
        with pytest.raises(BadFileError, match="no column 'true'"):
            afb.files.summarize(file, Selection(cos_theta="true", charge="k"))


# An independent evaluator. Each strategy gives a text, and a function of one row in Python's own
# unlimited integers, with None for a missing value.


def strict(function):
    return lambda *values: None if None in values else function(*values)


def both(a, b):
    return 0 if 0 in (a, b) else None if None in (a, b) else 1


def either(a, b):
    return 1 if a or b else None if None in (a, b) else 0


def remainder(a, b):
    return int(math.copysign(1, a)) * (abs(a) % abs(b)) if b else None


COMPARED = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
FORMS = {
    **{f"(({{}}) {s} ({{}}))": strict(getattr(operator, name)) for s, name in COMPARED.items()},
    "({} + {})": strict(operator.add),
    "({} - {})": strict(operator.sub),
    "({} * -{})": strict(lambda a, b: -a * b),
    "(+{} & +{})": strict(operator.and_),
    "(+{} | +{})": strict(operator.or_),
    "({} && {})": both,
    "({} || {})": either,
    "(not {} or {})": lambda a, b: either(None if a is None else not a, b),
    "(!{} + fabs({}))": strict(lambda a, b: (not a) + abs(b)),
    "({} - 3 * {} % 1 + 1 < 2 && true)": strict(lambda a, b: a < 1),
    "fmod({}, {})": strict(remainder),
    "mod({}, {})": strict(lambda a, b: a % b if b else None),
    "TMath::Min({}, {})": strict(min),
    "({} ? {} : 7)": lambda a, b: None if a is None else b if a else 7,
}
INTEGERS = st.integers(-4, 4) | st.sampled_from([127, -128, 2**31, 2**53 + 1, -(2**63), 2**63 - 1])
LEAVES = st.sampled_from("ab").map(lambda name: (name, operator.itemgetter(name))) | INTEGERS.map(
    lambda value: (f"({value})", lambda row: value)
)


def combined(form, left, right):
    def evaluate(row):
        value = FORMS[form](left[1](row), right[1](row))
        if value is not None and abs(value) >= 2**127:
            raise OverflowError
        return value

    return form.format(left[0], right[0]), evaluate


FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.builds(combined, st.sampled_from(list(FORMS)), inner, inner),
    max_leaves=6,
)


def stored(values):
    """Yield the values in each type that holds them."""
    yield np.array([np.nan if value is None else value for value in values], object)
    if all(value is None or abs(value) <= 2**24 for value in values):
        yield np.array(values, "f4")
    for kind in () if None in values else ("i1", "u1", "i4", "i8", "u8"):
        if np.iinfo(kind).min <= min(values) and max(values) <= np.iinfo(kind).max:
            yield np.array(values, kind)


@pytest.mark.slow
@settings(max_examples=400)
@given(FORMULAS, st.lists(st.tuples(INTEGERS, INTEGERS | st.none()), min_size=1, max_size=4))
def test_expressions_agree_with_python_in_any_stored_type(formula, rows):
    text, evaluate = formula
    try:
        expected = [evaluate({"a": a, "b": b}) for a, b in rows]
    except OverflowError:
        return
    number, cut = Expression(text), Expression(text, condition=True)
    for a in stored([row[0] for row in rows]):
        for b in stored([row[1] for row in rows]):
            found = number.evaluate({"a": a, "b": b}, len(rows)).values.tolist()
            assert [None if value != value else value for value in found] == expected
            assert cut({"a": a, "b": b}, len(rows)).tolist() == list(map(bool, expected))


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.sampled_from("+-*/"), st.sampled_from(["x", "-x", "0.1", "3"])), max_size=6
    ),
    st.floats(0.125, 8, width=32),
)
def test_arithmetic_rounds_and_ranks_as_in_python(steps, x):
    text = "x" + "".join(f" {symbol} {operand}" for symbol, operand in steps)
    assert Expression(text)({"x": np.array([x], "f4")}, 1)[0] == eval(text, {"x": x})
