"""I(d, A) = E[Y^d exp(-AY)] for each frailty law, and its derivatives."""

import math

import numpy as np
import pytest
from scipy import special, stats

from simstudy.survival._parametric._laws import LAWS


def integrals(name, events, hazard, phi):
    return LAWS[name].integrals(
        np.array(events, dtype=np.int64), np.log(hazard), np.array(phi, dtype=float)
    )


def log_integral_at_mean_one(name, events, hazard, phi):
    log_mean = LAWS[name].describe(*phi)[0]
    scaled = np.array(hazard) * math.exp(-log_mean)
    return integrals(name, events, scaled, phi)[0] - np.array(events) * log_mean


def generalised_gamma(sigma, q):
    return stats.gengamma(1 / q**2, q / sigma, scale=(q * q) ** (sigma / q))


@pytest.mark.parametrize(
    ("name", "phi", "expected"),
    [
        ("gamma", [math.log(0.5)], [-0.81093022, -1.83299804, -5.27097965]),
        ("inverse_gaussian", [math.log(0.5)], [-0.82842712, -1.80379850, -5.33678614]),
        (
            "birnbaum_saunders",
            [math.log((2 * math.sqrt(10) - 2) / 9)],
            [-0.82460680, -1.81233046, -5.32972576],
        ),
        ("lognormal", [math.log(math.log(1.5))], [-0.83224356, -1.79246276, -5.31835793]),
        ("generalised_gamma", [math.log(0.36), 0.3], [-0.85585264, -1.75306768, -5.22184081]),
        ("positive_stable", [0.0], [-1.0, -2.41959465, -5.99105286]),
    ],
)
def test_integrals_match_values_computed_independently(name, phi, expected):
    ours = log_integral_at_mean_one(name, [0, 2, 8], [1, 1.5, 5], phi)
    assert ours == pytest.approx(expected, abs=1e-8)


DENSITIES = [
    *[("gamma", [math.log(v)], stats.gamma(1 / v, scale=v)) for v in (0.01, 1, 4)],
    *[("inverse_gaussian", [math.log(v)], stats.invgauss(v, scale=1 / v)) for v in (0.01, 1, 20)],
    *[("birnbaum_saunders", [math.log(v)], stats.fatiguelife(v**0.5)) for v in (0.01, 1, 20)],
    *[("lognormal", [math.log(v)], stats.lognorm(v**0.5)) for v in (0.01, 0.4, 4, 25)],
    *[
        ("generalised_gamma", [2 * math.log(sigma), q], generalised_gamma(sigma, q))
        for sigma, q in [(1.9, -0.3), (1.6, 1.6), (0.3, -2), (0.2, 5), (1, 0.05), (1.6, -0.7)]
    ],
    ("positive_stable", [0.0], stats.levy(scale=0.5)),
]


@pytest.mark.parametrize(("name", "phi", "law"), DENSITIES)
def test_integrals_match_brute_force_integration_of_scipy_densities(name, phi, law):
    log_y, step = np.linspace(-120, 30, 30_001, retstep=True)
    y = np.exp(log_y)
    with np.errstate(all="ignore"):
        log_density = law.logpdf(y) + log_y + math.log(step)
    events, hazard = np.repeat([0, 1, 7, 50], 3), np.tile([0.001, 1, 100], 4)
    if name == "positive_stable":
        with np.errstate(all="ignore"):  # SciPy takes the log of a density that has underflowed
            log_density = -0.25 / y - 0.5 * log_y + math.log(step / math.sqrt(4 * math.pi))
        assert np.exp(log_density[24_000] - log_y[24_000]) / step == pytest.approx(law.pdf(1))
    expected = special.logsumexp(
        np.outer(events, log_y) - np.outer(hazard, y) + log_density, axis=1
    )
    assert integrals(name, events, hazard, phi)[0] == pytest.approx(expected, abs=1e-9)


def test_stable_integral_of_a_large_cluster_matches_the_bessel_form_at_index_one_half():
    d, hazard = 400, 9e4
    root = math.sqrt(hazard)
    expected = (
        math.log(special.kve(d - 0.5, root))
        - root
        - (d - 0.5) * math.log(2 * root)
        - math.log(math.pi) / 2
    )
    assert integrals("positive_stable", [d], [hazard], [0.0])[0] == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize("sigma", [0.05, 0.7, 3.0])
def test_generalised_gamma_is_gamma_at_q_equal_sigma_and_lognormal_near_zero(sigma):
    cases = [0, 3, 400], [0.2, 3.0, 350.0]
    phi = 2 * math.log(sigma)
    for name, q in [("gamma", sigma), ("lognormal", 1e-12)]:
        ours = log_integral_at_mean_one("generalised_gamma", *cases, [phi, q])
        assert ours == pytest.approx(log_integral_at_mean_one(name, *cases, [phi]), abs=1e-8)


@pytest.mark.parametrize(("name", "phi", "law"), DENSITIES[:-2])
def test_mean_and_variance_match_scipy(name, phi, law):
    log_mean, variance = LAWS[name].describe(*phi)[:2]
    infinite = name == "generalised_gamma" and 2 * math.exp(phi[0] / 2) * phi[1] <= -1
    assert math.exp(log_mean) == pytest.approx(law.mean(), rel=1e-8)
    assert variance == (math.inf if infinite else pytest.approx(law.var() / law.mean() ** 2, 1e-7))


@pytest.mark.parametrize(
    ("name", "phi"),
    [
        *[(name, [v]) for name in LAWS if len(LAWS[name].start) == 1 for v in (-8.0, -0.7, 2.5)],
        *[("generalised_gamma", [v, q]) for v in (-2.0, 1.0) for q in (-1.2, 0.0, 0.04, 2.0)],
    ],
)
def test_derivatives_match_central_differences(name, phi):
    events, hazard = np.repeat([0, 1, 2, 9], 3), np.tile([0.01, 1.3, 20], 4)
    _, gradient, hessian = integrals(name, events, hazard, phi)
    for a, shift in enumerate(1e-4 * np.eye(len(phi) + 1)):
        above = integrals(name, events, hazard * np.exp(shift[0]), phi + shift[1:])
        below = integrals(name, events, hazard / np.exp(shift[0]), phi - shift[1:])
        assert gradient[:, a] == pytest.approx((above[0] - below[0]) / 2e-4, rel=1e-6, abs=1e-6)
        assert hessian[:, a] == pytest.approx((above[1] - below[1]) / 2e-4, rel=1e-6, abs=1e-6)
