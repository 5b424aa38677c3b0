"""What the two files of kernels share. The model, and its symbols, are stated in `_chain`.

Data arrays hold one variable per row, so that loops over records are contiguous. There are n
records, K components in the mixture at hand, q variables in y, and P terms in the design. An
argument of one of these names holds the same thing in every kernel:

=================  =============  ================================================================
y                  q × n          the continuous focus variables, with missing cells filled in
u                  variables × n  the other continuous variables; the last rows of `design`
design             P × n          column i is D_i
codes              variables × n  each record's level of x (or w), the levels of all the variables
                                  being numbered in one sequence
starts             variables + 1  the number of each variable's first level, and then of all levels
missing            variables × n  true where a cell is imputed
cells              cells × 2      the variable and the record of each imputed cell
labels             n              each record's component, in the mixture of the variables at hand
regression_labels  n              a, where `labels` are those of another mixture
proposals          n              labels drawn from their prior, for a Metropolis step
scores             K × n          the log weight of each component for each record
coefficients       K × P × q      B
precisions         K × q × q      Σ⁻¹
log_probabilities  K × levels     log ψ (or log ω)
means, variances   K × variables  μ and η
centres            P × q          B0; for u, μ0 in one row
tightness          q              τ; for u, κ
uniforms, noise    as needed      independent U(0, 1) and N(0, 1) draws
=================  =============  ================================================================

Kernels update their arguments in place and trust them. Handing a Generator to compiled code costs
about 20 µs, so the kernels that need only uniform or normal variates take them ready drawn. numba's
cache notices edits only in a kernel's own file, so no kernel calls one in the other file.
"""

import sys

from simstudy import _jit

# Tied values make the posterior improper: a component that holds only ties has its variance go to
# zero. Adding this much per record to each sum of squares stops it at an SD of 1e-4.
VARIANCE_FLOOR = 1e-8


# Naming this file in `calls` has the kernels compiled anew when the floor above is edited.
kernel = _jit.kernel(fastmath={"contract", "reassoc"}, calls=[sys.modules[__name__]])
