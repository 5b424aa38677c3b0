import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from simstudy.survival import clustering_test, fit_isotonic

COLUMNS = {"response": "y", "cluster": "site", "covariate": "x"}
REPEATED = {**COLUMNS, "subject": "id", "time": "t"}
METHODS = ["permutation", "bootstrap", "anova"]


def subjects(rng, sizes=(4, 9, 25, 12), effects=(0, 1, -1, 0.5)):
    site = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.uniform(-1, 1, len(site)).round(1)
    return {"site": site, "x": x, "y": np.take(effects, site) + 2 * x + rng.normal(size=len(x))}


def visits(rng, times=4):
    data = pd.DataFrame(subjects(rng, sizes=(8, 8, 8, 8)))
    data["id"] = data.groupby("site").cumcount()
    data = data.merge(pd.DataFrame({"t": np.arange(times)}), how="cross")
    return data.assign(y=data.y + np.exp(-data.t) + rng.normal(size=len(data)))


def isotonic(x, residual):
    _, level, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(level, residual) / counts
    return optimize.isotonic_regression(means, weights=counts).x[level]


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [([1, 2, 3, 4], [1, 3, 2, 4], [1, 2.5, 2.5, 4]), ([1, 2, 2, 2], [3, 1, 1, 1], [1.5, 1.5])],
)
def test_adjacent_violators_pool_as_worked_by_hand(x, y, expected):
    twice = {"x": x * 2, "y": y * 2, "site": [0] * 4 + [1] * 4}
    fit = fit_isotonic(twice, **COLUMNS)
    np.testing.assert_allclose(fit.mean + fit.covariate_effect, expected)


def test_two_clusters_of_two_shrink_as_worked_by_hand():
    data = {"y": [1, 3, 5, 7], "site": ["a", "a", "b", "b"], "x": [0, 0, 0, 0]}
    fit = fit_isotonic(data, **COLUMNS)
    assert fit.mean == 4
    assert list(fit.clusters) == ["a", "b"]
    np.testing.assert_allclose(fit.shrinkage, 7 / 8)
    np.testing.assert_allclose(fit.intercepts, [2.25, 5.75])
    np.testing.assert_allclose(fit.covariate_effect, 0, atol=1e-12)
    np.testing.assert_allclose(fit_isotonic(data, **COLUMNS, shrink=False).intercepts, [2, 6])


def test_the_fit_matches_three_step_backfitting_of_every_row():
    data = visits(np.random.default_rng(1))
    y, x = data.y.to_numpy().reshape(4, 8, 4), data.x.to_numpy()[::4]
    h, g = np.zeros(4), np.zeros((4, 8, 1))
    for _ in range(100):
        r = (y - h - g).mean(axis=2)
        s = max(0, 1 - 1 / stats.f_oneway(*r).statistic)
        intercepts = (y.mean() + s * (r.mean(axis=1) - y.mean()))[:, None, None]
        h = (y - intercepts - g).mean(axis=(0, 1))
        g = isotonic(x, (y - intercepts - h).mean(axis=2).ravel()).reshape(4, 8, 1)

    fit = fit_isotonic(data.sample(frac=1, random_state=0), **REPEATED)
    assert fit.converged
    np.testing.assert_allclose(fit.intercepts, intercepts.ravel(), atol=1e-7)
    np.testing.assert_allclose(fit.baseline, h, atol=1e-7)
    np.testing.assert_allclose(np.interp(x, fit.covariate_values, fit.covariate_effect), g.ravel())


def test_unequal_clusters_solve_the_mixed_model_equations_and_scipys_isotonic_fit():
    data = subjects(np.random.default_rng(2))
    fit = fit_isotonic(data, **COLUMNS)
    g = np.interp(data["x"], fit.covariate_values, fit.covariate_effect)
    np.testing.assert_allclose(g, isotonic(data["x"], data["y"] - fit.intercepts[data["site"]]))
    assert g.mean() == pytest.approx(0, abs=1e-9)

    r, n = data["y"] - g, fit.sizes
    f = stats.f_oneway(*(r[data["site"] == k] for k in range(4))).statistic
    ratio = (n.sum() - n @ n / n.sum()) / 3 / (f - 1)
    design = np.column_stack([np.ones(len(r)), np.eye(4)[data["site"]]])
    solution = np.linalg.solve(design.T @ design + np.diag([0, *[ratio] * 4]), design.T @ r)
    np.testing.assert_allclose(fit.intercepts, solution[0] + solution[1:], atol=1e-7)


def test_the_baseline_is_exact_in_noiseless_data_though_a_cluster_drops_out():
    data = visits(np.random.default_rng(3))
    data = data.assign(y=3.0 * data.site + data.t**2)[(data.site < 3) | (data.t < 2)]
    fit = fit_isotonic(data, **REPEATED)
    np.testing.assert_allclose(fit.baseline, np.arange(4) ** 2 - (data.t**2).mean())
    np.testing.assert_allclose(np.diff(fit.intercepts), 3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e6, -3e9)])
def test_p_values_do_not_depend_on_units(method, scale, shift):
    data = subjects(np.random.default_rng(4), effects=(0, 0.3, 0, 0.3))
    changed = {**data, "y": scale * data["y"] + shift, "x": np.exp(data["x"])}
    first, second = (clustering_test(d, **COLUMNS, method=method) for d in (data, changed))
    assert 0.001 < first.p_value < 1
    assert second.p_value == pytest.approx(first.p_value, rel=1e-6)


def test_anova_matches_scipy():
    data = subjects(np.random.default_rng(5))
    expected = stats.f_oneway(*(data["y"][data["site"] == k] for k in range(4)))
    result = clustering_test(data, **COLUMNS, method="anova")
    assert (result.statistic, result.p_value) == pytest.approx(tuple(expected))


def test_the_permutation_p_value_matches_enumeration_with_ties_and_unequal_clusters():
    site, y = np.array([0, 1, 1, 2, 2, 2, 2]), np.array([0.3, 0.9, 0.7, 0.1, 0.3, 0.2, 0.7])
    n = np.bincount(site)
    orders = np.array(list(itertools.permutations(y - y.mean())))
    statistics = np.abs(orders @ np.eye(3)[site] / n / np.sqrt(1 / n - 1 / 7)).max(axis=1)
    exact = np.mean(statistics >= statistics[0] - 1e-12)

    data = {"y": y, "site": site}
    result = clustering_test(data, response="y", cluster="site", resamples=100_000)
    assert result.statistic == pytest.approx(statistics[0])
    assert result.p_value == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 100_000))


def test_the_permutation_test_holds_its_level_with_unequal_clusters():
    rng = np.random.default_rng(6)
    p_values = np.array(
        [
            clustering_test(
                subjects(rng, (2, 5, 11, 40), (0, 0, 0, 0)), **COLUMNS, resamples=99, rng=rng
            ).p_value
            for _ in range(2000)
        ]
    )
    assert stats.binomtest(int((p_values <= 0.05).sum()), 2000, 0.05).pvalue > 0.001


@pytest.mark.parametrize("shrink", [True, False])
def test_bootstrap_draws_are_fits_to_explicit_resamples(shrink):
    data = pd.DataFrame(subjects(np.random.default_rng(7))).sort_values(["site", "x"])
    result = clustering_test(data, **COLUMNS, method="bootstrap", resamples=8, shrink=shrink, rng=1)
    n = np.bincount(data.site)
    first, size = (np.cumsum(n) - n)[data.site], n[data.site]
    for draw, uniform in zip(result.draws, np.random.default_rng(1).random((8, 50)), strict=True):
        resample = data.iloc[first + (uniform * size).astype(int)]
        expected = fit_isotonic(resample, **COLUMNS, shrink=shrink).intercepts
        np.testing.assert_allclose(draw, expected, atol=2e-3)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_bootstrap_rejects_exactly_when_a_percentile_interval_excludes_the_mean(discrete):
    rng, levels, outcomes = np.random.default_rng(8), np.linspace(0.0013, 0.99, 60), []
    for _ in range(30):
        data = subjects(rng, (4, 4, 8), (0, 0, 0.7))
        if discrete:
            data = {**data, "y": (data["y"] > 0) * 1.0, "x": np.zeros(16)}
        result = clustering_test(data, **COLUMNS, method="bootstrap", resamples=40, rng=rng)
        low, high = np.quantile(result.draws - data["y"].mean(), [levels / 2, 1 - levels / 2], 0)
        excluded = ((low > 1e-12) | (high < -1e-12)).any(axis=1)
        np.testing.assert_array_equal(result.p_value <= levels, excluded)
        outcomes.extend(excluded)
    assert 0.1 < np.mean(outcomes) < 0.9


@pytest.mark.parametrize("method", METHODS)
def test_repeated_rows_give_the_test_of_their_subject_means(method):
    data = visits(np.random.default_rng(9))
    means = data.groupby(["site", "id"], as_index=False).mean()
    long = clustering_test(data, **REPEATED, method=method)
    short = clustering_test(means, **COLUMNS, method=method)
    assert (long.statistic, long.p_value) == pytest.approx((short.statistic, short.p_value))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_no_variation_within_clusters_and_a_cluster_of_one_still_reject(method):
    data = {"y": [0] * 6 + [1] * 6 + [0.5], "site": [0] * 6 + [1] * 6 + [2]}
    assert 0 <= clustering_test(data, response="y", cluster="site", method=method).p_value < 0.05


@pytest.mark.parametrize("function", [fit_isotonic, clustering_test])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"site": 1}, "at least 2 clusters"),
        ({"y": 0.1}, "does not vary"),
        ({"y": lambda d: np.sin(d.t) - np.sin(d.t).mean()}, "does not vary"),
        ({"y": lambda d: d.y.mask(d.index == 5)}, "row 5"),
        ({"x": "high"}, "must hold numbers"),
        ({"site": lambda d: d.site.mask(d.index == 2)}, "row 2"),
        ({"x": lambda d: d.t}, "constant within a subject"),
        ({"site": lambda d: 10 * d.site + d.id}, "single subject"),
        ({"t": lambda d: d.t + d.site / 10}, "no chain of subjects links time 0 to time 0.1"),
    ],
)
def test_unusable_data_get_a_message(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(visits(np.random.default_rng(10)).assign(**change), **REPEATED)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "wald"}, "method must be"),
        ({"resamples": 0}, "resamples must be"),
        ({"time": "t"}, "also give subject"),
        ({"response": "yy"}, "no column 'yy'"),
        ({"subject": "id", "time": "y"}, "at most 2,000 distinct times"),
    ],
)
def test_invalid_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        clustering_test(visits(np.random.default_rng(11), 70), **{**COLUMNS, **arguments})
