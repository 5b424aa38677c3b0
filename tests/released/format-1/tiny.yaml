generate: {_target_: tiny.sample}
methods:
  average: {_target_: tiny.average}
grid: {shift: [0, 1]}
truth: shift
null_when: {shift: 0}
replicates: 10
published: {cells: cells.csv, match: {measure: bias}}
