"""The generator against the model that it claims to draw from."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy.survival import baseline, censoring, fit_cox, frailty, perturbation, simulate

COVARIATES = {"x1": {"distribution": "bernoulli", "p": 0.7}, "x2": {"distribution": "normal"}}
MODEL = {"covariates": COVARIATES, "coef": [0.5, 1.0]}


def draw(seed=1, **arguments):
    return simulate(np.random.default_rng(seed), **{"clusters": 4, "cluster_size": 5} | arguments)


def assert_follows(sample, cdf):
    assert stats.kstest(sample, cdf).pvalue > 1e-3


def assert_model_holds(data, cumulative_hazard, coef=(0.5, 1.0)):
    """Under the true model, the cumulative hazard at the event time is standard exponential."""
    risk = np.exp(coef[0] * data["x1"] + coef[1] * data["x2"] + data["effect"])
    assert_follows(cumulative_hazard(data["time"]) * risk, stats.expon.cdf)


def test_times_under_gamma_frailty_have_the_closed_form_marginal_and_kendalls_tau():
    time = draw(clusters=10_000, cluster_size=2, frailty=partial(frailty.gamma, variance=2))["time"]
    assert_follows(time[::2], lambda t: 1 - (1 + 2 * t) ** -0.5)
    assert stats.kendalltau(time[::2], time[1::2]).statistic == pytest.approx(0.5, abs=0.02)


def test_extreme_shapes_and_effects_give_positive_finite_times_of_the_right_law():
    data = pd.DataFrame(
        draw(
            clusters=100,
            cluster_size=300,
            frailty=partial(frailty.normal, variance=4),
            baseline=partial(baseline.weibull, rate=0.1, shape=0.3),
            perturbation=partial(perturbation.effect, outliers=10, effect_mean=30),
            **MODEL,
        )
    )
    assert ((data["time"] > 0) & np.isfinite(data["time"])).all()
    assert data["time"].is_unique
    assert (data["effect"][data["perturbed"]] == 30).all()
    for _, part in data.groupby("perturbed"):
        assert_model_holds(part, lambda t: 0.1 * t**0.3)


def test_an_effect_beyond_floating_point_still_gives_positive_times():
    data = draw(perturbation=partial(perturbation.effect, outliers=1, effect_mean=1000))
    assert (data["time"] > 0).all()


@pytest.mark.parametrize(
    ("change", "coef", "power"),
    [
        (partial(perturbation.slopes, slopes=[None, 2.5]), (0.5, 2.5), 1),
        (partial(perturbation.slopes, slopes=1.8), (1.8, 1.0), 1),
        (partial(perturbation.shape, shape_ratio=3), (0.5, 1.0), 3),
        (partial(perturbation.combined, slopes=[0, 0], effect_mean=2, shape_ratio=2), (0, 0), 2),
    ],
)
def test_perturbed_clusters_follow_their_own_model_and_the_rest_the_common_one(change, coef, power):
    data = pd.DataFrame(
        draw(
            cluster_size=5000,
            frailty=partial(frailty.normal, variance=1),
            baseline=partial(baseline.exponential, rate=0.1),
            perturbation=partial(change, outliers=[3, 1]),
            **MODEL,
        )
    )
    assert (data["perturbed"] == data["cluster"].isin([1, 3])).all()
    assert_model_holds(data[data["perturbed"]], lambda t: (0.1 * t) ** power, coef)
    assert_model_holds(data[~data["perturbed"]], lambda t: 0.1 * t)


def test_perturbed_effects_follow_their_normal_law():
    change = partial(perturbation.effect, outliers=2000, effect_mean=10, effect_sd=2.5)
    effect = draw(clusters=3000, cluster_size=1, perturbation=change)["effect"]
    assert_follows(effect[:2000], stats.norm(10, 2.5).cdf)
    assert not effect[2000:].any()


def test_a_users_perturbation_gives_each_cluster_its_own_values_in_the_order_listed():
    def change(rng, effects, coef):
        return {"clusters": [2, 0], "coef": [[2, 0], [0, -1]], "effect": [1, -1]}

    data = pd.DataFrame(draw(cluster_size=3000, perturbation=change, **MODEL))
    assert data.groupby("cluster")["effect"].first().tolist() == [-1, 0, 1, 0]
    assert_model_holds(data[data["cluster"] == 2], lambda t: t, (2, 0))
    assert_model_holds(data[data["cluster"] == 0], lambda t: t, (0, -1))


def test_fit_cox_takes_the_data_and_recovers_the_truth():
    effects = partial(frailty.normal, variance=0.5)
    data = draw(clusters=100, cluster_size=50, frailty=effects, **MODEL)
    fit = fit_cox(data, time="time", event="event", covariates=["x1", "x2"], cluster="cluster")
    assert (np.abs(fit.coef - [0.5, 1.0]) < 3 * fit.se).all()
    assert fit.theta == pytest.approx(data["effect"].var(), rel=0.15)


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ({"distribution": "bernoulli", "p": 0.7}, stats.bernoulli(0.7)),
        ({"distribution": "normal", "mean": 1, "sd": 2}, stats.norm(1, 2)),
        ({"distribution": "lognormal", "meanlog": 1, "sdlog": 2}, stats.lognorm(2, scale=np.e)),
        ({"distribution": "uniform", "low": 1, "high": 3}, stats.uniform(1, 2)),
        ({"distribution": "integers", "low": 1, "high": 3}, stats.randint(1, 4)),
        ({"distribution": "poisson", "mean": 2}, stats.poisson(2)),
    ],
)
def test_a_covariate_follows_scipys_distribution(spec, law):
    x = draw(cluster_size=10_000, covariates={"x": spec}, coef=0)["x"]
    points = law.ppf([0.1, 0.5, 0.9])
    assert (x[:, None] <= points).mean(axis=0) == pytest.approx(law.cdf(points), abs=0.01)


def test_a_cluster_level_covariate_varies_only_between_clusters():
    x = draw(covariates={"x": {"distribution": "normal", "per_cluster": True}}, coef=1)["x"]
    assert (x.reshape(4, 5) == x[::5, None]).all()
    assert len(set(x)) == 4


def test_cluster_sizes_may_be_listed_computed_or_random():
    def sizes(**arguments):
        return np.bincount(draw(**arguments)["cluster"])

    assert sizes(clusters=None, cluster_size=[3, 1, 2]).tolist() == [3, 1, 2]
    assert sizes(cluster_size=lambda rng, clusters: 2 ** np.arange(clusters))[-1] == 8
    random = sizes(clusters=20_000, cluster_size={"distribution": "poisson", "mean": 1})
    assert len(random) == 20_000
    assert (random == 1).mean() == pytest.approx(stats.poisson.cdf(1, 1), abs=0.01)


def test_a_time_step_rounds_up_and_keeps_a_follow_up_that_is_a_multiple():
    ended = {"cluster_size": 500, "censoring": partial(censoring.administrative, follow_up=2.1)}
    exact, rounded = draw(**ended), draw(time_step=0.3, **ended)
    assert np.unique(rounded["time"]) == pytest.approx(0.3 * np.arange(1, 8))
    assert rounded["time"] - exact["time"] == pytest.approx(0.15, abs=0.15 + 1e-12)
    assert (rounded["event"] == exact["event"]).all()


def pairs(rng, cluster):
    return {"treated": np.diff(cluster, prepend=-1) == 0}


@pytest.mark.parametrize("law", ["administrative", "uniform", "exponential"])
@pytest.mark.parametrize(
    "model",
    [
        MODEL | {"frailty": partial(frailty.positive_stable, index=0.5)},
        {
            "covariates": pairs,
            "coef": 2,
            "baseline": partial(baseline.gompertz, rate=1, growth=-0.5),
        },
    ],
)
def test_the_target_share_is_censored(law, model):
    data = draw(clusters=50_000, cluster_size=2, censoring=censoring.Target(0.3, law), **model)
    assert 1 - data["event"].mean() == pytest.approx(0.3, abs=0.007)


def test_a_target_is_solved_once_per_design_whatever_came_before(monkeypatch):
    solve, solved = censoring.Target.solve, []

    def counted(target, time):
        solved.append(solve(target, time))
        return solved[-1]

    def design(rate):
        parts = {"baseline": partial(baseline.exponential, rate=rate)}
        return pickle.loads(pickle.dumps(parts | {"censoring": censoring.Target(0.31)} | MODEL))

    monkeypatch.setattr(censoring.Target, "solve", counted)
    first = draw(1, **design(1))
    draw(2, **design(2))
    again = draw(1, **design(1))
    assert len(solved) == 2
    assert (first["time"] == again["time"]).all()
    # Only if both used the same pilot sample does doubling the rate halve the follow-up exactly.
    slow, fast = (each.keywords["follow_up"] for each in solved)
    assert slow == pytest.approx(2 * fast, rel=1e-6)


def normal(**spec):
    return {"covariates": {"x": {"distribution": "normal"} | spec}, "coef": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clusters": 0}, "clusters must be a whole number"),
        ({"clusters": None}, "clusters is needed"),
        ({"cluster_size": 2.5}, "cluster_size must be a whole number"),
        ({"cluster_size": "5"}, "cluster_size must be a whole number"),
        ({"cluster_size": [1, 2]}, "gives 2 sizes, but clusters is 4"),
        ({"cluster_size": [1, 0, 1, 1]}, "whole numbers of at least 1"),
        ({"clusters": 10**6, "cluster_size": 10**6}, "may have 50,000,000 rows"),
        ({"cluster_size": {"distribution": "poisson", "mean": 1e12}}, "may have 50,000,000 rows"),
        ({"coef": [1]}, "coef needs one value for each"),
        (normal() | {"coef": [None]}, "each of coef must be"),
        (normal(distribution="gauss"), "covariate 'x': distribution must be one of"),
        (normal(sigma=1), "covariate 'x': normal takes mean and sd"),
        (normal(sd=-1), "covariate 'x': sd must be"),
        (normal(per_cluster="no"), "per_cluster must be true or false"),
        ({"covariates": ["x"]}, "covariates must be a function or a mapping"),
        ({"covariates": {"time": {"distribution": "normal"}}}, "cannot be called 'time'"),
        ({"covariates": lambda rng, cluster: {"x": [1]}}, "one number for each of 20 subjects"),
        ({"frailty": "gamma"}, "frailty must be a function"),
        ({"frailty": lambda rng, clusters: 0.0}, "one finite effect for each of 4"),
        ({"baseline": np.negative}, "baseline must return"),
        ({"baseline": partial(baseline.gompertz, rate=0.1, growth=-1)}, "never fail"),
        ({"censoring": lambda rng, time: time}, r"must return \(time, event\)"),
        ({"censoring": lambda rng, time: (time, time)}, "true or false"),
        ({"perturbation": partial(perturbation.slopes, outliers=5, slopes=[])}, "outliers must"),
        ({"perturbation": partial(perturbation.slopes, outliers=1, slopes=[1])}, "0 covariates"),
        ({"perturbation": partial(perturbation.combined, outliers=[1, 1])}, "different indices"),
        ({"perturbation": lambda *_: {"clusters": [0], "slope": 1}}, "must return a mapping"),
        ({"perturbation": lambda *_: {"clusters": [0], "effect": [1, 2]}}, "'effect' must be"),
        ({"time_step": 0}, "time_step must be"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        draw(**arguments)
