generate:
  _target_: simstudy.survival.simulate
  clusters: 12
  cluster_size: {distribution: integers, low: 5, high: 15}
  covariates:
    treated: {distribution: bernoulli, p: 0.5}
  coef: -0.5
  baseline: {option: weibull, shape: 0.8}
  censoring: {option: target, censored_share: 0.3}
methods:
  gaussian: {_target_: trial.cox, law: gaussian}
  gamma: {_target_: trial.cox, law: gamma}
  weibull: {_target_: trial.weibull}
grid:
  frailty: [normal, gamma]
truth: coef
replicates: 4
