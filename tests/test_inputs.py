"""Every form of input gives the result of clean float64 data, and bad input names its cause."""

import collections
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from socmpcc import Affine, Function, Problem, Quadratic, solve
from socmpcc._backend import core

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass:PendingDeprecationWarning")

# Whole numbers, so that every dtype holds them exactly. No matrix but P is symmetric.
MATRICES = {
    "P": [[4, 1, 0, 0], [1, 3, 0, 0], [0, 0, 2, 1], [0, 0, 1, 2]],
    "G": [[1, 0, 0, 1], [0, 1, 0, 0], [0, 2, 1, 0]],
    "H": [[2, 0, 0, 0], [0, 1, 1, 0], [1, 0, 3, 0]],
    "ineq": [[1, 1, 0, 2]],
}
VECTORS = {
    "q": [-1, 2, -3, -9],
    "g": [0, 1, 0],
    "h": [1, -2, 1],
    "b": [-2],
    "lower": [-9, -9, -9, -9],
    "upper": [9, 9, 9, 1],
    "x0": [1, 0, 0, 1],
    "cones": [3],
}


def convert(matrix=np.copy, vector=np.copy):
    data = {name: matrix(np.array(value, dtype=float)) for name, value in MATRICES.items()}
    return data | {name: vector(np.array(value, dtype=float)) for name, value in VECTORS.items()}


def build(data, **changes):
    arguments = {
        "objective": Quadratic(data["P"], data["q"]),
        "G": Affine(data["G"], data["g"]),
        "H": Affine(data["H"], data["h"]),
        "cones": data["cones"],
        "ineq": Affine(data["ineq"], data["b"]),
        "bounds": (data["lower"], data["upper"]),
    }
    return Problem(**arguments | changes)


def check_clean_result(data, reference=np.copy, **changes):
    before = pickle.dumps(data)
    result = solve(build(data, **changes), data["x0"])
    assert result.success
    assert_array_equal(result.x, solve(build(convert(reference)), VECTORS["x0"]).x)
    assert pickle.dumps(data) == before


def strided(array):
    return np.repeat(array[::-1], 2, axis=-1)[::-1, ...][..., ::2]


def read_only(array):
    array.flags.writeable = False
    return array


DENSE_FORMS = {
    "list": np.ndarray.tolist,
    "tuple": lambda a: tuple(a.astype(int).tolist()),
    "int8": lambda a: a.astype(np.int8),
    "int64": lambda a: a.astype(np.int64),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "column": lambda a: a.reshape(len(a), -1),
    "fortran": np.asfortranarray,
    "strided": strided,
    "read-only": read_only,
    "matrix": np.asmatrix,
    "masked": np.ma.array,
}


@pytest.mark.parametrize("form", DENSE_FORMS)
def test_dense_forms(form):
    check_clean_result(convert(DENSE_FORMS[form], DENSE_FORMS[form]))


@pytest.mark.parametrize("dtype", ["float64", "Int64"])
def test_pandas_objects_go_by_position(dtype):
    pandas = pytest.importorskip("pandas")

    def labelled(kind):
        return lambda a: kind(a, index=range(len(a), 0, -1)).astype(dtype)

    data = convert(labelled(pandas.DataFrame), labelled(pandas.Series))
    for value in data.values():
        np.asarray(value)  # fills a cache of pandas, which would show in the pickle as a change
    check_clean_result(data)


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
@pytest.mark.parametrize("dtype", [np.float64, np.int8])
def test_sparse_formats(layout, kind, dtype):
    make = getattr(sp, f"{layout}_{kind}")
    check_clean_result(convert(lambda a: make(a.astype(dtype))), sp.csr_array)


def untidy(array, layout):
    """Each entry twice, at half its value, in falling order, with 64-bit indices."""
    tidy = layout(array)
    parts = [slice(*ends) for ends in zip(tidy.indptr, tidy.indptr[1:], strict=False)]
    values, indices = (
        np.concatenate([np.tile(v[part][::-1], 2) for part in parts]) for v in (tidy.data, tidy.indices)
    )
    matrix = layout((values / 2, indices, 2 * tidy.indptr), shape=array.shape)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
def test_unsorted_duplicate_and_64_bit_indices(layout):
    check_clean_result(convert(lambda a: untidy(a, layout)), sp.csr_array)
    check_clean_result(convert(lambda a: untidy(a, layout).tocoo()), sp.csr_array)


def test_sparse_and_dense_agree():
    data = convert(sp.csr_array, lambda v: sp.csr_array(v[:, None]))
    assert_allclose(solve(build(data), data["x0"]).x, solve(build(convert()), VECTORS["x0"]).x, atol=1e-5)


def test_duplicates_of_a_small_integer_type_do_not_overflow():
    assert Affine(sp.coo_array((np.int8([100, 100]), ([0, 0], [0, 0]))))([1.0]) == [200]


@pytest.mark.parametrize(
    "empty", [[], Affine(np.zeros((0, 4))), Affine(sp.csr_array((0, 4)), []), Affine([], []), lambda x: []]
)
def test_blocks_with_no_rows(empty):
    check_clean_result(convert(), eq=empty)


def test_bounds_in_other_forms():
    check_clean_result(convert(), bounds=Bounds(VECTORS["lower"], VECTORS["upper"]))
    check_clean_result(convert(), bounds=np.array([VECTORS["lower"], VECTORS["upper"]]))
    check_clean_result(convert(), bounds=(-9, VECTORS["upper"]))
    problem = Problem(Quadratic(np.eye(3), [-5, 5, -5]), bounds=([None, -1, 0], [2, None, 1e20]))
    assert_allclose(solve(problem).x, [2, -1, 5], atol=1e-6)


@pytest.mark.parametrize("pairs", [{}, {"G": Affine(np.zeros((0, 2))), "H": Affine([], []), "cones": []}])
def test_problem_with_no_cones(pairs):
    result = solve(Problem(Quadratic(np.eye(2)), eq=Affine([1, 1], -2), **pairs))
    assert_allclose(result.x, [1, 1], atol=1e-6)
    assert result.certificate.stationarity == "K"


@pytest.mark.parametrize("form", [np.copy, sp.csr_array, sp.coo_array])
def test_data_is_not_read_after_the_problem_is_built(form):
    data = convert(form)
    problem = build(data)
    expected = solve(problem)
    for value in data.values():
        (value.data if sp.issparse(value) else value)[...] = np.nan
    for same in (problem, pickle.loads(pickle.dumps(problem))):
        assert_array_equal(solve(same).x, expected.x)
    with pytest.raises(ValueError, match="read-only"):
        problem.G.b[0] = 1.0


@pytest.mark.parametrize("name", [*MATRICES, *VECTORS])
@pytest.mark.parametrize(("entry", "message"), [(1j, "complex"), (np.nan, "nan"), ("1", "real numbers")])
def test_entries_that_are_not_real_numbers(name, entry, message):
    data = convert()
    data[name] = data[name].astype(type(entry))
    data[name].flat[-1] = entry
    with pytest.raises(ValueError, match=message):
        solve(build(data), data["x0"])


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_symmetry_of_p(form):
    P = np.array(MATRICES["P"], dtype=float)
    with pytest.raises(ValueError, match=r"symmetric.*P \+ P\.T - diag\(P\)"):
        Quadratic(form(np.triu(P)))
    with pytest.raises(ValueError, match="symmetric"):
        Quadratic(form(1e-12 * np.tril(P)))
    rounded = Quadratic(form(P + 1e-15 * np.triu(np.ones((4, 4))))).P
    assert abs(rounded - rounded.T).max() == 0


def damaged():
    matrix = sp.csr_array(np.eye(2))
    matrix.indices[1] = 7
    return matrix


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Affine(sp.csr_array([[1j]])), "A is complex"),
        (lambda: Affine(sp.csr_array([[0, 1], [np.inf, 0]])), r"A\[1, 0\] is inf"),
        (lambda: Affine([[1, 2], [3]]), "A is not a rectangular"),
        (lambda: Affine(np.ones((2, 2, 2))), "A must be a matrix"),
        (lambda: Affine(np.ma.masked_equal([[1, 2]], 2)), "A has masked"),
        (lambda: Affine(damaged()), "A is not a valid sparse"),
        (lambda: Affine(np.eye(2), [1, 2, 3]), "b has length 3, but A has 2 rows"),
        (lambda: Affine(np.eye(4), np.eye(2)), "b must be a vector"),
        (lambda: Quadratic(np.ones((2, 3))), "P must be square"),
        (lambda: Function(np.sin, jac=np.eye(2)), "jac must be callable"),
        (lambda: build(convert(), cones=[2]), "cones add up to 2, but G has 3 rows"),
        (lambda: build(convert(), cones=[3, 0]), r"cones\[1\] is 0"),
        (lambda: build(convert(), cones=[1.5, 1.5]), r"cones\[0\] is 1.5"),
        (lambda: build(convert(), cones=None), "cones is missing"),
        (lambda: build(convert(), H=None), "H is None"),
        (lambda: build(convert(), G=np.eye(3)), "G must be an Affine"),
        (lambda: build(convert(), eq=Affine(np.eye(2))), "eq has 2 variables, but objective has 4"),
        (lambda: build(convert(), bounds=(1, 0)), "is above"),
        (lambda: build(convert(), bounds=[(0, 1)] * 4), r"pair \(lower, upper\)"),
        (lambda: solve(build(convert()), [0, 0]), "x0 has length 2"),
        (lambda: solve(Problem(np.sum)), "x0 is needed"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


HUGE = np.broadcast_to(1.0, (10**6, 10**6))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Affine(HUGE),
        lambda: Quadratic(HUGE),
        lambda: Quadratic(None, np.broadcast_to(1.0, 2**31)),
        lambda: Affine(sp.coo_array((1, 2**31))),
        lambda: Affine(sp.coo_array((2**40, 1))),
        lambda: Affine(np.zeros((2**40, 0))),
        lambda: Problem(G=np.sin, H=np.cos, cones=[2**30, 2**30]),
        lambda: Problem(G=np.sin, H=np.cos, cones=np.array([2**62] * 4)),
        lambda: solve(Problem(eq=np.sin), np.zeros(50_000)),
    ],
)
def test_sizes_beyond_the_limits_are_refused_before_allocating(make):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit"):
            make()
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_dense_matrix_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(core, "available_memory", lambda root: 2**33)
    with pytest.raises(
        ValueError, match=r"needs about 35.8 GiB of memory, but 8 GiB are available; use sparse"
    ):
        Affine(HUGE[:40_000, :40_000])


def test_bounds_by_variable_are_refused():
    with pytest.raises(ValueError, match=r"\(lower, upper\)"):
        Problem(Quadratic(np.eye(2)), bounds=[(1, 5), (2, 6)])


def test_comparison_as_a_constraint_is_refused():
    with pytest.raises(TypeError, match=r"ineq.*booleans"):
        solve(Problem(Quadratic(np.eye(2)), ineq=lambda x: x[0] >= 1))


@pytest.mark.parametrize(
    "constraint", [LinearConstraint(np.ones((1, 2)), 0, 1), NonlinearConstraint(np.sum, 0, 1)]
)
@pytest.mark.parametrize("argument", ["bounds", "ineq", "eq"])
def test_scipy_constraints_are_refused(constraint, argument):
    with pytest.raises(TypeError, match=r"Constraint.*ineq"):
        Problem(Quadratic(np.eye(2)), **{argument: constraint})


@pytest.mark.parametrize(
    "bounds",
    [
        ((0, None), (0, None)),
        ((0, 1), (2, 3)),
        [[0, 1], [0, 1]],
        ([-1, 1], [-1, 1]),
        np.array([[0, 5], [1, np.inf]]),
        np.array([[0, None], [0, None]]),
    ],
)
def test_bounds_that_scipy_would_read_otherwise_get_a_warning(bounds):
    with pytest.warns(UserWarning, match="bounds is read as") as caught:
        problem = Problem(bounds=bounds)
    assert caught[0].filename == __file__
    assert problem.bounds[0][0] == bounds[0][0] and problem.bounds[1][0] == bounds[1][0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bounds", [([0, 1], [2, 3]), ((0, 0), (1, 1)), [[1, 0], [2, 3]], (np.zeros(2), 1)])
def test_plain_bounds_on_two_variables_get_no_warning(bounds):
    assert_array_equal(Problem(bounds=bounds).bounds[0], bounds[0])


@pytest.mark.parametrize("bounds", [[(0, 1)] * 3, [(0, 1)], ((0, 9), (0, 5)), np.ones((4, 2))])
def test_scipys_pairs_are_explained(bounds):
    with pytest.raises(ValueError, match=r"not a \(min, max\) for each variable"):
        Problem(bounds=bounds)


MASKED = np.ma.masked_equal([1.0, -999.0], -999.0)


class Lazy:
    def __array__(self, dtype=None, copy=None):
        return MASKED


@pytest.mark.parametrize(
    "build",
    [
        lambda: Affine([[1, 2], MASKED]),
        lambda: Affine(collections.deque([MASKED])),
        lambda: Affine([list(MASKED)]),
        lambda: Affine(Lazy()),
        lambda: Quadratic(None, [MASKED]),
        lambda: Problem(bounds=(list(MASKED), None)),
        lambda: solve(Problem(eq=Function(np.sum, lambda x: [MASKED])), [1, 1]),
    ],
)
def test_masks_are_found_inside_containers(build):
    with pytest.raises(ValueError, match="has masked entries"):
        build()


@pytest.mark.parametrize("container", [list, np.ndarray.tolist, np.float64, sp.csr_array])
def test_rounding_in_single_precision_is_no_asymmetry(container):
    P = np.float32([[2.0, 0.7], [0.7, 3.0]])
    P[0, 1] = np.nextafter(P[0, 1], np.float32(1))
    assert Quadratic(container(P))([1, 1]) == pytest.approx(3.2)
    with pytest.raises(ValueError, match="must be symmetric"):
        Quadratic(container(np.triu(P)))


def test_differences_in_single_precision_get_a_warning():
    with pytest.warns(RuntimeWarning, match=r"objective\.fun\(x\) has single precision"):
        solve(Problem(lambda x: np.float32(x @ x)), [1.0], max_iter=1)


@pytest.mark.parametrize("end", [10**10, 10**30])
def test_a_huge_range_is_refused_before_it_is_listed(end):
    with pytest.raises(ValueError, match="cones has shape"):
        Problem(None, Affine([[1.0]]), Affine([[1.0]]), cones=range(1, end))
