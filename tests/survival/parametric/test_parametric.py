"""`fit_parametric`, against likelihoods written out by hand, closed forms and invariances."""

import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from simstudy.survival import baseline, censoring, fit_parametric, frailty, simulate

LAWS = [
    "gamma",
    "inverse_gaussian",
    "birnbaum_saunders",
    "lognormal",
    "generalised_gamma",
    "positive_stable",
]
COLUMNS = {"time": "time", "event": "event", "covariates": ["x", "age"], "cluster": "cluster"}
BREAKS = [0.5, 1.5]


def draw(seed=1, **changes):
    design = {
        "clusters": 60,
        "cluster_size": 5,
        "covariates": {
            "x": {"distribution": "bernoulli", "p": 0.5},
            "age": {"distribution": "normal", "mean": 50, "sd": 10},
        },
        "coef": [-0.7, 0.02],
        "frailty": partial(frailty.lognormal, variance=1.0),
        "baseline": partial(baseline.weibull, rate=0.4, shape=1.4),
        "censoring": partial(censoring.uniform, follow_up=4.5),
    }
    return simulate(np.random.default_rng(seed), **design | changes)


def fit(data, **options):
    return fit_parametric(data, **COLUMNS | options)


def mean_one_law(name, *parameters):
    if name == "generalised_gamma":
        sigma, q = parameters
        k, power = q**-2, sigma / q
        return stats.gengamma(k, 1 / power, scale=1 / special.poch(k, power))
    (theta,) = parameters
    if name == "birnbaum_saunders":
        alpha2 = 2 * (theta - 1 + math.sqrt(1 + 3 * theta)) / (5 - theta)
        return stats.fatiguelife(alpha2**0.5, scale=2 / (2 + alpha2))
    if name == "lognormal":
        return stats.lognorm(math.log1p(theta) ** 0.5, scale=(1 + theta) ** -0.5)
    if name == "gamma":
        return stats.gamma(1 / theta, scale=theta)
    return stats.invgauss(theta, scale=1 / theta)


def textbook_loglik(data, name, hazard, parameters):
    """In the reported parameters, with SciPy's density summed over a fine grid."""
    time, event = data["time"], data["event"]
    risk = np.exp(parameters[0] * data["x"] + parameters[1] * data["age"])
    if hazard == "weibull":
        (shape, rate), rest = np.exp(parameters[2:4]), parameters[4:]
        rate_now, cumulative = rate * shape * time ** (shape - 1), rate * time**shape
    else:
        rates, rest = np.exp(parameters[2:5]), parameters[5:]
        rate_now = rates[np.digitize(time, BREAKS)]
        cumulative = np.clip(time[:, None] - [0, *BREAKS], 0, [0.5, 1.0, np.inf]) @ rates
    d, total = np.bincount(data["cluster"], event), np.bincount(data["cluster"], cumulative * risk)
    log_y, step = np.linspace(-30, 8, 300, retstep=True)
    y = np.exp(log_y)
    weights = mean_one_law(name, *rest).pdf(y) * y * step
    integrals = np.exp(np.outer(d, log_y) - np.outer(total, y)) @ weights
    return event @ np.log(rate_now * risk) + np.log(integrals).sum()


@pytest.mark.parametrize("hazard", ["weibull", "piecewise"])
@pytest.mark.parametrize("name", LAWS[:-1])
def test_estimates_and_covariance_are_those_of_the_textbook_likelihood(name, hazard):
    data = draw()
    found = fit(data, frailty=name, baseline=hazard, breaks=None if hazard == "weibull" else BREAKS)
    estimates = found.parameters["estimate"].to_numpy()
    loglik = partial(textbook_loglik, data, name, hazard)
    assert found.converged and not found.at_boundary
    assert found.loglik == pytest.approx(top := loglik(estimates), abs=1e-7)
    assert found.aic == pytest.approx(-2 * top + 2 * len(estimates))
    # In every direction, a step of h standard errors must lower the log-likelihood by h²/2.
    root, h = np.linalg.cholesky(found.covariance), 0.01
    for direction in np.random.default_rng(0).normal(size=(6, len(estimates))):
        step = h * root @ direction / np.linalg.norm(direction)
        above, below = loglik(estimates + step), loglik(estimates - step)
        assert (above - below) / (2 * h) == pytest.approx(0, abs=1e-3)
        assert (above + below - 2 * top) / h**2 == pytest.approx(-1, abs=1e-3)


def test_generalised_gamma_variance_and_its_error_match_scipy_by_the_delta_method():
    found = fit(draw(frailty=partial(frailty.gamma, variance=0.7)), frailty="generalised_gamma")
    law = found.parameters["estimate"].to_numpy()[-2:]

    def variance(parameters):
        return mean_one_law("generalised_gamma", *parameters).var()

    slope = np.array([variance(law + h) - variance(law - h) for h in 1e-4 * np.eye(2)]) / 2e-4
    assert found.theta == pytest.approx(variance(law))
    assert found.theta_se**2 == pytest.approx(slope @ found.covariance[-2:, -2:] @ slope, 1e-4)


def test_without_frailty_the_piecewise_rates_are_events_over_time_at_risk():
    # The event at the break 2 is the later interval's: 1 event in 7 units, then 2 in 3.
    data = {"time": [1, 2, 3, 4], "event": [1, 1, 0, 1], "cluster": [0, 0, 0, 0]}
    found = fit(data, covariates=[], frailty="none", baseline="piecewise", breaks=[2])
    assert np.exp(found.parameters["estimate"]).tolist() == pytest.approx([1 / 7, 2 / 3])
    assert found.parameters["se"].tolist() == pytest.approx([1, 2**-0.5])
    assert found.residuals() == pytest.approx([6 / 7, 5 / 7, -20 / 21, -13 / 21])
    first = math.sqrt(-2 * (6 / 7 + math.log(1 / 7)))
    assert found.residuals("deviance")[[0, 2]] == pytest.approx([first, -math.sqrt(40 / 21)])


def test_default_breaks_split_the_events_into_fifths_and_avoid_tied_times():
    data = {"time": np.arange(1, 11), "event": [1] * 10, "cluster": [0, 1] * 5}
    options = {"covariates": [], "frailty": "none", "baseline": "piecewise"}
    assert fit(data, **options).breaks.tolist() == [2.5, 4.5, 6.5, 8.5]
    assert fit(data | {"time": [1] * 5 + [2] * 5}, **options).breaks.tolist() == [1.5]
    assert fit(data | {"time": [3] * 10}, **options).breaks.tolist() == []


@pytest.mark.parametrize(
    ("name", "laplace"),
    [
        ("gamma", lambda s, theta: (1 + theta * s) ** (-1 / theta)),
        ("inverse_gaussian", lambda s, theta: np.exp((1 - np.sqrt(1 + 2 * theta * s)) / theta)),
        ("positive_stable", lambda s, index: np.exp(-(s**index))),
    ],
)
def test_marginal_survival_is_the_laplace_transform_of_the_hazard(name, laplace):
    data = draw()
    found = fit(data, frailty=name)
    *beta, log_shape, log_rate, parameter = found.parameters["estimate"]
    time, age = np.array([0, 0.3, 2, 1e4]), np.array([[30], [70]])
    hazard = np.exp(log_rate + beta[0] + beta[1] * age) * time ** np.exp(log_shape)
    assert found.survival(time, {"x": 1, "age": age}) == pytest.approx(laplace(hazard, parameter))
    own = found.survival(data["time"], pd.DataFrame(data))
    assert found.residuals() == pytest.approx(data["event"] + np.log(own))


@pytest.mark.parametrize("hazard", ["weibull", "piecewise"])
@pytest.mark.parametrize("name", LAWS)
def test_marginal_survival_falls_from_one_to_zero(name, hazard):
    found = fit(draw(), frailty=name, baseline=hazard)
    curve = found.survival([0, *np.logspace(-20, 300, 65)], {"x": 0, "age": 50})
    assert curve[0] == 1 and curve[-1] < 1e-30
    assert (np.diff(curve) <= 1e-10).all()


@pytest.mark.parametrize("hazard", ["weibull", "piecewise"])
@pytest.mark.parametrize("name", LAWS)
def test_row_order_labels_and_units_change_nothing(name, hazard):
    data = pd.DataFrame(draw())
    changed = data.assign(
        time=data["time"] * 1e12, age=data["age"] * 1e-6 + 1, cluster=data["cluster"].astype(str)
    ).sample(frac=1, random_state=0)
    first, second = (fit(frame, frailty=name, baseline=hazard) for frame in (data, changed))
    assert second.coef * [1, 1e-6] == pytest.approx(first.coef, 1e-5)
    assert second.se * [1, 1e-6] == pytest.approx(first.se, 1e-5)
    assert second.loglik + data["event"].sum() * math.log(1e12) == pytest.approx(first.loglik)
    assert second.residuals() == pytest.approx(first.residuals()[changed.index], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        *[(name, {"variance": 0.8}) for name in LAWS[:4]],
        ("generalised_gamma", {"sigma": 0.8, "q": -0.4}),
        ("positive_stable", {"index": 0.6}),
    ],
)
def test_a_large_sample_recovers_the_parameters_of_the_simulator(name, truth):
    data = draw(clusters=3000, frailty=partial(getattr(frailty, name), **truth))
    table = fit(data, frailty=name).parameters
    errors = table["estimate"] - [-0.7, 0.02, math.log(1.4), math.log(0.4), *truth.values()]
    assert (errors.abs() < 4 * table["se"]).all() and (table["se"] < 0.2).all()


@pytest.mark.parametrize("name", LAWS)
def test_a_variance_of_zero_gives_the_fit_without_frailty_and_a_flag(name):
    data = draw(frailty=frailty.none)
    data["cluster"] = data["time"].argsort().argsort() % 60  # each gets early and late times
    found, plain = fit(data, frailty=name), fit(data, frailty="none")
    assert found.at_boundary and found.converged and not found.warnings and not plain.at_boundary
    assert found.theta == 0 and math.isnan(found.theta_se)
    assert found.loglik == pytest.approx(plain.loglik, abs=1e-9)
    assert found.parameters[:4].to_numpy() == pytest.approx(plain.parameters.to_numpy(), 1e-4)


def test_a_variance_beyond_the_birnbaum_saunders_range_is_flagged():
    data = draw(frailty=partial(frailty.normal, variance=64.0), censoring=censoring.none)
    with pytest.warns(RuntimeWarning, match="stopped at its limit"):
        found = fit(data, frailty="birnbaum_saunders")
    assert found.at_boundary and found.theta == pytest.approx(5, abs=0.02)
    assert math.isnan(found.theta_se) and np.isfinite(found.parameters["se"][:4]).all()


def test_generalised_gamma_is_no_worse_than_its_special_cases_with_two_clusters():
    # With two clusters, q near 0 is a local maximum by symmetry.
    data = draw(clusters=2, cluster_size=40, frailty=lambda rng, clusters: [-2.0, 2.0])
    special_cases = [fit(data, frailty=name).loglik for name in ("gamma", "lognormal")]
    with pytest.warns(RuntimeWarning, match="limit"):
        assert fit(data, frailty="generalised_gamma").loglik >= max(special_cases)


@pytest.mark.filterwarnings("ignore:.*(its limit|infinite mean)")
@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(
    "changes",
    [
        {"clusters": 10, "cluster_size": 400},
        {"clusters": None, "cluster_size": [1] * 100 + [6] * 20},
        {"time_step": 1.0},
        {"frailty": lambda rng, clusters: np.append(30, rng.normal(size=clusters - 1))},
        {
            "frailty": partial(frailty.normal, variance=4.0),
            "baseline": partial(baseline.weibull, rate=0.4, shape=0.3),
        },
    ],
)
def test_awkward_designs_converge_to_finite_results(name, changes):
    found = fit(draw(**changes), frailty=name)
    assert found.converged
    assert np.isfinite([*found.coef, *found.se, *found.residuals("deviance")]).all()


def test_a_covariate_that_marks_one_censored_row_is_flagged_as_separated():
    data = draw()
    data["x"] = np.arange(300) == data["event"].argmin()
    with pytest.warns(RuntimeWarning, match="'x' may be infinite"):
        found = fit(data)
    assert found.separated == ("x",) and not found.converged
    assert found.se[0] == math.inf and math.isfinite(found.se[1])


def test_an_unbounded_likelihood_is_reported_as_not_converged():
    # The times within a pair are equal, so the shape and the variance both run to infinity.
    data = {"time": [1, 1, 2, 2, 5, 5], "event": [1] * 6, "cluster": [0, 0, 1, 1, 2, 2]}
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert not fit(data, covariates=[]).converged


PIECEWISE = {"baseline": "piecewise"}


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"frailty": "gaussian"}, "frailty must be one of 'gamma'"),
        ({}, {"baseline": "gompertz"}, "baseline must be"),
        ({}, {"breaks": [1]}, "breaks belong to"),
        ({}, {"cluster": None}, "cluster must name"),
        ({}, PIECEWISE | {"breaks": [2, 1]}, "above 0 and increasing"),
        ({}, PIECEWISE | {"breaks": [0, 1]}, "above 0 and increasing"),
        ({}, PIECEWISE | {"breaks": [math.nan]}, "finite number"),
        ({}, PIECEWISE | {"breaks": range(1, 502)}, "at most 500 breaks"),
        ({}, PIECEWISE | {"breaks": [1, 9]}, r"no event falls in the interval \[9, inf\)"),
        ({"time": np.tile([1, 2], 150)}, PIECEWISE | {"breaks": [2]}, "nobody is at risk"),
        ({"time": np.arange(300) // 5}, PIECEWISE, "every time is 0 in the cluster of row 0"),
        ({"time": np.arange(300)}, {}, "times above 0, but row 0"),
        ({"time": np.full(300, 0.3)}, {}, "Weibull shape cannot be estimated"),
        ({"event": np.zeros(300)}, {}, "no events"),
        ({"cluster": np.zeros(300)}, {}, "single cluster"),
        ({"age": np.full(300, 0.1)}, {}, "'age' cannot be estimated"),
        ({"age": np.zeros(300)}, {}, "'age' cannot be estimated"),
        ({}, {"covariates": ["x", "x", "age"]}, "'x' cannot be estimated"),
        ({"age": np.full(300, math.nan)}, {}, "row 0 .* missing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(columns, options, message):
    with pytest.raises(ValueError, match=message):
        fit(draw() | columns, **options)


def test_a_huge_cluster_is_refused_under_the_stable_law():
    data = draw(clusters=2, cluster_size=5001, censoring=censoring.none)
    with pytest.raises(ValueError, match="at most 5000 events"):
        fit(data, frailty="positive_stable")


def test_the_result_pickles_prints_and_checks_its_arguments():
    found = pickle.loads(pickle.dumps(fit(draw())))
    assert "log_shape" in repr(found) and "60 clusters" in repr(found)
    with pytest.raises(ValueError, match="a value for 'age'"):
        found.survival(1, {"x": 0})
    with pytest.raises(ValueError, match="times 0 or more"):
        found.survival(-1, {"x": 0, "age": 50})
    with pytest.raises(ValueError, match="kind must be"):
        found.residuals("score")
