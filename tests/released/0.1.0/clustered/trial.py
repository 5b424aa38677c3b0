import numpy as np

import simstudy
from simstudy import Results, load
from simstudy.survival import CoxFit, fit_cox, fit_parametric, leave_out
from simstudy.survival.correlated import PairModel

COLUMNS = {"time": "time", "event": "event", "covariates": ["treated"], "cluster": "cluster"}
# A fingerprint names the library's functions and classes that a method reaches, and describes its
# instances. These stand for the ones that a study might use.
REACHED = [load, Results, simstudy.run, CoxFit, PairModel("gamma", variance=0.5)]


def cox(data, law):
    fit = fit_cox(data, **COLUMNS, frailty=law)
    return {
        "estimate": fit.coef[0],
        "se": fit.se[0],
        "theta": fit.theta,
        "largest_displacement": np.max(leave_out(fit)["likelihood_displacement"]),
        "reached": len(REACHED),
    }


def weibull(data):
    fit = fit_parametric(data, **COLUMNS, frailty="gamma")
    return {"estimate": fit.coef[0], "se": fit.se[0]}
