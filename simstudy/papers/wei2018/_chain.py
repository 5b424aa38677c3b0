"""The state of the Gibbs sampler, and one sweep over it.

Record i has continuous and categorical focus variables y_i and x_i, and continuous and categorical
other variables u_i and w_i. The design row D_i holds 1, the dummies of x_i and w_i, and u_i.

    z_i ~ Cat(λ)
    a_i ~ Cat(φY[z_i])    y_i ~ N(D_i B_a, Σ_a)
    b_i ~ Cat(φX[z_i])    x_ij ~ Cat(ψ_bj)
    h_i ~ Cat(φN[z_i])    u_ij ~ N(μ_hj, η_hj),  w_ij ~ Cat(ω_hj)

λ and the rows of each φ have truncated stick-breaking priors. The other priors are in the
docstrings of the classes that hold the parameters.
"""

import numpy as np
from numpy.random import Generator

from simstudy._arrays import Codes, Floats

from . import _mixture_kernels as mixture
from . import _regression_kernels as regression


class Mixture:
    """Labels of the records, and their weights within each class of the level above."""

    def __init__(self, rng: Generator, records: int, classes: int, components: int) -> None:
        # The last stick takes all that is left, so a chain that starts with records there can be
        # trapped with a huge concentration.
        self.labels = rng.integers((components + 1) // 2, size=records, dtype=np.uint32)
        self.log_weights = np.full((classes, components), -np.log(components))
        self.concentration = np.ones(1)
        self._scores = np.empty((components, records))

    @property
    def is_full(self) -> bool:
        """Whether the truncation binds. One component is a choice of no mixture at all."""
        return 1 < len(self._scores) == len(np.unique(self.labels))

    def log_prior(self, classes: Codes) -> Floats:
        """The log weight of each component for each record, to add the log likelihood to."""
        self._scores.fill(0.0)
        mixture.add_categorical(self._scores, classes[None], self.log_weights.T.copy())
        return self._scores

    def draw_labels(self, rng: Generator, scores: Floats) -> None:
        mixture.subtract_largest(scores)
        np.exp(scores, out=scores)  # NumPy's is vectorised, and numba's is not
        mixture.pick_labels(self.labels, scores, rng.random(len(self.labels)))

    def proposals(self, rng: Generator, classes: Codes) -> Codes:
        """Labels drawn from their prior."""
        out = np.empty_like(self.labels)
        mixture.propose_labels(out, np.exp(self.log_weights), classes, rng.random(len(out)))
        return out

    def draw_weights(self, rng: Generator, classes: Codes) -> Codes:
        """Renumber the components and draw their weights. Returns their old numbers, in order."""
        rows, components = self.log_weights.shape
        counts = np.bincount(classes * components + self.labels, minlength=rows * components)
        counts = counts.reshape(rows, components)
        order = np.arange(components, dtype=np.uint32)
        mixture.swap_components(order, counts, self.concentration[0], rng.random(components))
        self.labels[:] = order.argsort().take(self.labels)
        mixture.draw_sticks(rng, self.log_weights, self.concentration, counts)
        return order


class Categories:
    """x with ψ, or w with ω. Variable j has d_j levels and a Dirichlet(1/d_j, ...) prior.

    The levels of all the variables are numbered in one sequence, variable j's from `starts[j]`.
    `terms` gives the design row of each level's dummy; a variable's first level has none.
    """

    def __init__(self, values: Floats, levels: list[int], components: int, first_term: int) -> None:
        self.starts = np.cumsum([0, *levels], dtype=np.uint32)
        self.codes = np.empty(values.shape, np.uint32)
        self.cells = _cells(values)
        self.log_probabilities = np.tile(-np.log(np.repeat(levels, levels)), (components, 1))
        has_dummy = ~np.isin(np.arange(sum(levels)), self.starts)
        self.terms = ((first_term - 1 + has_dummy.cumsum()) * has_dummy).astype(np.uint32)


class Normals:
    """μ and η of u: μ_hj ~ N(μ0_j, 1/κ_j), η_hj ~ IG(2, e_j), e_j ~ Gamma(1, 1).

    μ0_j ~ N(0, 10) and κ_j ~ Gamma(½, ½).
    """

    def __init__(self, values: Floats, components: int) -> None:
        self.missing, self.cells = np.isnan(values), _cells(values)
        self.means = np.zeros((components, len(values)))
        self.variances = np.ones((components, len(values)))
        self.scales = np.ones(len(values))  # e
        self.centres = np.zeros((1, len(values)))  # μ0
        self.tightness = np.ones(len(values))  # κ


class Regressions:
    """B and Σ of y: B_a[p, j] ~ N(B0[p, j], 1/τ_j), Σ_a ~ IW(q + 2, S), S ~ W(q + 1, I/(q + 1)).

    B0[p, j] ~ N(0, 10) and τ_j ~ Gamma(½, ½).
    """

    def __init__(self, values: Floats, components: int, terms: int) -> None:
        q = len(values)
        self.missing = np.isnan(values)
        self.coefficients = np.zeros((components, terms, q))
        self.precisions = np.tile(np.eye(q), (components, 1, 1))  # Σ⁻¹
        self.scale = np.eye(q)  # S
        self.centres = np.zeros((terms, q))  # B0
        self.tightness = np.ones(q)  # τ


class Chain:
    """A Markov chain over the parameters, the labels and the missing cells.

    `y`, `x`, `u` and `w` have one row per variable and NaN in the missing cells; categories are
    coded from 0. `components` gives the truncation of z, a, b and h.
    """

    def __init__(
        self,
        rng: Generator,
        *,
        y: Floats,
        x: Floats,
        u: Floats,
        w: Floats,
        x_levels: list[int],
        w_levels: list[int],
        components: list[int],
    ) -> None:
        records = y.shape[1]
        classes, k_a, k_b, k_h = components
        self._rng = rng
        self._one_class = np.zeros(records, np.uint32)
        self.z = Mixture(rng, records, 1, classes)
        self.a = Mixture(rng, records, classes, k_a)
        self.b = Mixture(rng, records, classes, k_b)
        self.h = Mixture(rng, records, classes, k_h)
        sizes = {self.a: len(y), self.b: len(x), self.h: len(u) + len(w)}
        self.blocks = [block for block, size in sizes.items() if size]
        self.mixtures = [self.z, *self.blocks]

        first_w = 1 + sum(x_levels) - len(x)
        first_u = first_w + sum(w_levels) - len(w)
        self.x = Categories(x, x_levels, k_b, 1)
        self.w = Categories(w, w_levels, k_h, first_w)
        self.normals = Normals(u, k_h)
        self.regressions = Regressions(y, k_a, first_u + len(u))

        self.y = _filled(rng, y)
        self.design = np.zeros((first_u + len(u), records))
        self.u = self.design[first_u:]
        self.u[:] = _filled(rng, u)
        for categories, values in (self.x, x), (self.w, w):
            categories.codes[:] = _filled(rng, values) + categories.starts[:-1, None]
            self.design[categories.terms[categories.codes], np.arange(records)] = 1.0
        self.design[0] = 1.0

    def sweep(self) -> None:
        """Draw everything once from its full conditional, and make three Metropolis moves."""
        self._draw_parameters()
        self._draw_labels()
        self._draw_missing()

    def variables(self) -> Floats:
        """The completed data: the rows of y, x, u and w, coded as they were given."""
        x, w = (block.codes - block.starts[:-1, None] for block in (self.x, self.w))
        return np.vstack([self.y, x, self.u, w])

    def _categorical(self) -> list[tuple[Categories, Mixture]]:
        return [pair for pair in ((self.x, self.b), (self.w, self.h)) if len(pair[0].codes)]

    def _draw_parameters(self) -> None:
        rng, fit, normals = self._rng, self.regressions, self.normals
        self.z.draw_weights(rng, self._one_class)
        for block in self.blocks:
            order = block.draw_weights(rng, self.z.labels)
            # Only Σ and η must follow their components: the rest is redrawn before it is read.
            if block is self.a:
                fit.precisions = fit.precisions[order]
            elif block is self.h:
                normals.variances = normals.variances[order]
        for categories, block in self._categorical():
            mixture.draw_probabilities(
                rng, categories.log_probabilities, categories.codes, categories.starts, block.labels
            )
        if len(self.y):
            data = self.y, self.design, self.a.labels
            noise = rng.standard_normal((len(fit.coefficients), fit.centres.size))
            regression.draw_coefficients(
                fit.coefficients, fit.precisions, fit.centres, fit.tightness, *data, noise
            )
            regression.draw_precisions(rng, fit.precisions, fit.scale, fit.coefficients, *data)
            mixture.draw_hyperparameters(rng, fit.centres, fit.tightness, fit.coefficients)
        if len(self.u):
            prior = normals.centres, normals.tightness
            mixture.draw_normals(
                rng, normals.means, normals.variances, normals.scales, *prior, self.u, self.h.labels
            )
            mixture.draw_hyperparameters(rng, *prior, normals.means[:, None])

    def _draw_labels(self) -> None:
        scores = self.z.log_prior(self._one_class)
        for block in self.blocks:
            mixture.add_categorical(scores, block.labels[None], block.log_weights)
        self.z.draw_labels(self._rng, scores)

        fit, normals = self.regressions, self.normals
        for block in self.blocks:
            scores = block.log_prior(self.z.labels)
            if block is self.a:
                regression.add_regression(
                    scores, self.y, self.design, fit.coefficients, fit.precisions
                )
            elif block is self.b:
                mixture.add_categorical(scores, self.x.codes, self.x.log_probabilities)
            else:
                mixture.add_categorical(scores, self.w.codes, self.w.log_probabilities)
                mixture.add_normal(scores, self.u, normals.means, normals.variances)
            block.draw_labels(self._rng, scores)

    def _draw_missing(self) -> None:
        rng, fit, normals = self._rng, self.regressions, self.normals
        model = self.design, fit.coefficients, fit.precisions, self.a.labels
        if len(self.y):
            noise = rng.standard_normal(np.count_nonzero(fit.missing))
            proposals = self.a.proposals(rng, self.z.labels)
            regression.impute_responses(
                self.y, fit.missing, *model, proposals, rng.random(len(proposals)), noise
            )
        for categories, block in self._categorical():
            regression.impute_categories(
                categories.codes,
                categories.cells,
                categories.starts,
                categories.terms,
                categories.log_probabilities,
                block.labels,
                self.y,
                *model,
                rng.random(len(categories.cells)),
            )
        if len(self.u):
            regression.move_normals(
                normals.missing,
                normals.means,
                normals.variances,
                self.w.codes,
                self.w.log_probabilities,
                self.h.labels,
                self.h.proposals(rng, self.z.labels),
                self.y,
                *model,
                rng.random(len(self.h.labels)),
                rng.standard_normal(len(normals.cells)),
            )
            regression.impute_normals(
                normals.cells,
                normals.means,
                normals.variances,
                self.h.labels,
                self.y,
                *model,
                rng.standard_normal(len(normals.cells)),
            )


def _cells(values: Floats) -> Codes:
    """(variable, record) of each missing cell."""
    return np.ascontiguousarray(np.argwhere(np.isnan(values)), dtype=np.uint32)


def _filled(rng: Generator, values: Floats) -> Floats:
    """A copy with each missing cell drawn from the observed values of its variable."""
    filled = values.copy()
    for variable in filled:
        missing = np.isnan(variable)
        variable[missing] = rng.choice(variable[~missing], missing.sum())
    return filled
