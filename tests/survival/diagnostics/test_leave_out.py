from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from simstudy.survival import censoring, fit_cox, frailty, leave_out, simulate

pytestmark = pytest.mark.filterwarnings("ignore:The (coefficient|frailty variance)")


def draw(clusters, size):
    data = simulate(
        np.random.default_rng(1),
        clusters=clusters,
        cluster_size=size,
        covariates={
            "x": {"distribution": "normal", "mean": 50, "sd": 10},
            "w": {"distribution": "normal", "per_cluster": True},
        },
        coef=[0.05, 0.3],
        frailty=partial(frailty.normal, variance=0.2),
        censoring=partial(censoring.uniform, follow_up=0.2),
    )
    return pd.DataFrame(data).assign(cluster=[f"c{j:02}" for j in data["cluster"]])


def fit(data, covariates=("x", "w"), **options):
    return fit_cox(
        data, time="time", event="event", covariates=covariates, cluster="cluster", **options
    )


@pytest.mark.parametrize("options", [{}, {"frailty": "gamma"}, {"theta": 0.5}, {"theta": 0}])
def test_exact_values_are_those_of_a_new_fit_to_the_remaining_rows(options):
    data = draw(8, 30)
    model = fit(data, **options)
    each = leave_out(model)
    together = leave_out(model, ["c05", "c02"])
    assert together["cluster"].tolist() == [("c02", "c05")] * 2
    for labels, table in ((["c03"], each[each["cluster"] == "c03"]), (["c02", "c05"], together)):
        rest = fit(data[~data["cluster"].isin(labels)], **options)
        expected = {
            "coef": rest.coef,
            "se": rest.se,
            "p_value": 2 * stats.norm.sf(abs(rest.coef / rest.se)),
            "theta": rest.theta,
            "coef_change": rest.coef - model.coef,
            "se_change": rest.se - model.se,
            "theta_change": rest.theta - model.theta,
            "loglik": rest.integrated_loglik,
        }
        assert table["covariate"].tolist() == ["x", "w"]
        for name, value in expected.items():
            np.testing.assert_allclose(table[name], value, atol=1e-6, err_msg=name)


def test_displacement_is_the_fall_in_a_likelihood_maximised_by_scipy():
    model = fit(draw(5, 20), theta=0.4)
    table = leave_out(model, ["c01"])
    at_risk = model.time >= model.time[model.event, None]

    def profile(coef):
        def loss(effects):
            predictor = model.x @ coef + effects[model.cluster_index]
            loglik = (predictor[model.event] - np.log(at_risk @ np.exp(predictor))).sum()
            return effects @ effects / 0.8 - loglik

        return -optimize.minimize(loss, np.zeros(5)).fun

    fall = 2 * (profile(model.coef) - profile(table["coef"].to_numpy()))
    np.testing.assert_allclose(table["likelihood_displacement"], fall, rtol=1e-5)


@pytest.mark.parametrize("law", ["gaussian", "gamma"])
def test_one_step_changes_are_close_to_the_exact_ones(law):
    model = fit(draw(40, 60), frailty=law)
    exact, one_step = (leave_out(model, exact=flag) for flag in (True, False))
    for name in ("coef_change", "se_change", "theta_change", "likelihood_displacement"):
        for covariate in ("x", "w"):
            rows = exact["covariate"] == covariate
            error = np.linalg.norm((one_step[name] - exact[name])[rows])
            assert error < 0.3 * np.linalg.norm(exact[name][rows]), (name, covariate)
    pair = [leave_out(model, ["c00", "c01"], exact=flag)["coef_change"] for flag in (True, False)]
    np.testing.assert_allclose(*(change / model.se for change in pair), atol=0.03)


@pytest.mark.parametrize("exact", [True, False])
def test_what_the_remaining_clusters_cannot_estimate_is_missing(exact):
    data = draw(6, 30)
    data["first"] = data["cluster"] == "c00"
    table = leave_out(fit(data, ["x", "first"]), ["c00"], exact=exact)
    assert table["coef"].isna().tolist() == [False, True]

    data["event"] &= data["first"]
    table = leave_out(fit(data, ["x"], theta=0.5), ["c00"], exact=exact)
    assert not table["converged"].any()
    assert table["coef"].isna().all()


@pytest.mark.parametrize("exact", [True, False])
def test_a_fit_without_covariates_still_gives_the_variance(exact):
    data = draw(30, 40)
    table = leave_out(fit(data, []), exact=exact)
    assert table["covariate"].isna().all()
    assert table["theta"][0] == pytest.approx(fit(data[40:], []).theta, rel=0.02)


def test_bad_input_gets_a_message():
    data = draw(3, 20)
    model = fit(data)
    with pytest.raises(ValueError, match="no cluster 'c9'"):
        leave_out(model, ["c9"])
    with pytest.raises(ValueError, match=r"such as \['c01'\]"):
        leave_out(model, "c01")
    with pytest.raises(ValueError, match="every cluster"):
        leave_out(model, model.clusters)
    with pytest.raises(ValueError, match="no clusters"):
        leave_out(fit_cox(data, time="time", event="event", covariates=["x"]))
