generate: {_target_: draws.generate}
prepare: {_target_: draws.prepare}
methods:
  first: {_target_: draws.analyse}
  second: {_target_: draws.analyse}
scores:
  own: {_target_: draws.score}
grid:
  n: [1, 2]
common_random_numbers: true
replicates: 3
