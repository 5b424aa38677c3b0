"""Full conditionals that involve the regression of y: its parameters, and all missing cells.

The arguments that recur are described in `_compiled`.
"""

import math

import numpy as np
from numpy.random import Generator

from simstudy._arrays import Codes, Flags, Floats

from ._compiled import VARIANCE_FLOOR, kernel

# Collinear columns can round a positive pivot to zero or below. It is then raised to this share of
# its diagonal element.
_LEAST_PIVOT = 1e-14


@kernel
def _cholesky(matrix: Floats, size: int) -> None:
    """Overwrite the lower triangle of the leading block with L, where matrix = L Lᵀ.

    The block has `size` rows. A sampler must go on whatever the pivots, so unlike the factorisation
    of a fitter this one never sets a column aside, and it allocates nothing.
    """
    for r in range(size):
        for c in range(r + 1):
            rest = matrix[r, c]
            for t in range(c):
                rest -= matrix[r, t] * matrix[c, t]
            if c < r:
                matrix[r, c] = rest / matrix[c, c]
            else:
                least = _LEAST_PIVOT * matrix[r, r]
                matrix[r, r] = math.sqrt(rest if rest > least else least)


@kernel
def _whiten(precision: Floats, shift: Floats, size: int) -> None:
    """Overwrite `precision` with its factor L, and `shift` with L⁻¹ shift.

    Adding standard normals and back-substituting then gives N(precision⁻¹ shift, precision⁻¹).
    """
    _cholesky(precision, size)
    for r in range(size):
        for c in range(r):
            shift[r] -= precision[r, c] * shift[c]
        shift[r] /= precision[r, r]


@kernel
def _back_substitute(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with L⁻ᵀ vector.

    L is the lower triangle of the first `size` rows of `factor`.
    """
    for r in range(size - 1, -1, -1):
        vector[r] /= factor[r, r]
        for c in range(r):
            vector[c] -= factor[r, c] * vector[r]


@kernel
def _wishart(rng: Generator, df: float, inverse_scale: Floats, out: Floats) -> None:
    """Draw `out` from W(df, inverse_scale⁻¹) by Bartlett's decomposition.

    Both matrices are q × q. Only the lower triangle of `inverse_scale` is read, and its factor
    overwrites it.
    """
    q = len(out)
    _cholesky(inverse_scale, q)
    for r in range(q):
        for c in range(q):
            out[r, c] = 0.0
    column = np.empty(q)  # of Bartlett's triangle, and then of a square root of the draw
    for j in range(q):
        for r in range(q):
            column[r] = rng.standard_normal() if r > j else 0.0
        column[j] = math.sqrt(2 * rng.standard_gamma((df - j) / 2))
        _back_substitute(inverse_scale, column, q)
        for r in range(q):
            for c in range(q):
                out[r, c] += column[r] * column[c]


@kernel
def _residual(out: Floats, y: Floats, design: Floats, coefficients: Floats, k: int, i: int) -> None:
    """out = y_i − D_i B_k."""
    for j in range(len(y)):
        rest = y[j, i]
        for p in range(len(design)):
            rest -= design[p, i] * coefficients[k, p, j]
        out[j] = rest


@kernel
def _exponent(residual: Floats, precision: Floats) -> float:
    """−½ eᵀΣ⁻¹e."""
    total = 0.0
    for r in range(len(residual)):
        for c in range(len(residual)):
            total -= 0.5 * residual[r] * precision[r, c] * residual[c]
    return total


@kernel
def add_regression(
    scores: Floats, y: Floats, design: Floats, coefficients: Floats, precisions: Floats
) -> None:
    """scores[k, i] += log N(y_i; D_i B_k, Σ_k), up to a constant."""
    q, n = y.shape
    factor = np.empty((q, q))  # L
    white = np.empty(n)  # one coordinate of Lᵀ(y_i − D_i B), where Σ⁻¹ = L Lᵀ
    for k in range(len(scores)):
        for r in range(q):
            for c in range(q):
                factor[r, c] = precisions[k, r, c]
        _cholesky(factor, q)
        for j in range(q):
            diagonal = factor[j, j]
            for i in range(n):
                white[i] = diagonal * y[j, i]
            for m in range(j + 1, q):
                weight = factor[m, j]
                for i in range(n):
                    white[i] += weight * y[m, i]
            for p in range(len(design)):
                weight = 0.0
                for m in range(j, q):
                    weight += coefficients[k, p, m] * factor[m, j]
                for i in range(n):
                    white[i] -= weight * design[p, i]
            height = math.log(diagonal)
            for i in range(n):
                scores[k, i] += height - 0.5 * white[i] * white[i]


@kernel
def draw_coefficients(
    coefficients: Floats,
    precisions: Floats,
    centres: Floats,
    tightness: Floats,
    y: Floats,
    design: Floats,
    labels: Codes,
    noise: Floats,
) -> None:
    """Draw each vec(B) from the normal with precision Q and mean Q⁻¹ shift.

    Q = Σ⁻¹ ⊗ DᵀD + diag(τ) ⊗ I and shift = vec(DᵀY Σ⁻¹ + B0 diag(τ)), over the component's
    records.

    The draws overwrite `coefficients`. `noise` is K × Pq, and vec stacks the columns of B.
    """
    components, terms, q = coefficients.shape
    gram = np.zeros((components, terms, terms + q))  # DᵀD beside DᵀY
    for i in range(len(labels)):
        k = labels[i]
        for p in range(terms):
            value = design[p, i]
            for r in range(terms):
                gram[k, p, r] += value * design[r, i]
            for j in range(q):
                gram[k, p, terms + j] += value * y[j, i]
    size = terms * q
    precision = np.empty((size, size))  # Q, and then its factor
    shift = np.empty(size)  # ends as the draw of vec(B)
    for k in range(components):
        if gram[k, 0, 0] == 0:  # the intercept counts the records; without any, Q is diagonal
            for j in range(q):
                sd = 1 / math.sqrt(tightness[j])
                for p in range(terms):
                    coefficients[k, p, j] = centres[p, j] + sd * noise[k, j * terms + p]
            continue
        for j in range(q):
            for p in range(terms):
                row = j * terms + p
                shift[row] = centres[p, j] * tightness[j]
                for m in range(q):
                    shift[row] += gram[k, p, terms + m] * precisions[k, m, j]
                    for r in range(terms):
                        precision[row, m * terms + r] = precisions[k, j, m] * gram[k, p, r]
                precision[row, row] += tightness[j]
        _whiten(precision, shift, size)
        for row in range(size):
            shift[row] += noise[k, row]
        _back_substitute(precision, shift, size)
        for j in range(q):
            for p in range(terms):
                coefficients[k, p, j] = shift[j * terms + p]


@kernel
def draw_precisions(
    rng: Generator,
    precisions: Floats,
    scale: Floats,
    coefficients: Floats,
    y: Floats,
    design: Floats,
    labels: Codes,
) -> None:
    """Draw each Σ⁻¹ from W(q + 2 + n_k, (S + EᵀE)⁻¹), where E = Y − D B, and then S.

    S ~ W(q + 1 + K(q + 2), ((q + 1) I + Σ_k Σ_k⁻¹)⁻¹).

    The draws overwrite `precisions` and `scale`, which is S (q × q).
    """
    components, q = len(precisions), len(y)
    squares = np.zeros((components, q, q))  # EᵀE, and then S + EᵀE; lower triangles only
    counts = np.zeros(components)  # n_k
    residual = np.empty(q)  # one record's row of E
    for i in range(len(labels)):
        k = labels[i]
        counts[k] += 1
        _residual(residual, y, design, coefficients, k, i)
        for r in range(q):
            for c in range(r + 1):
                squares[k, r, c] += residual[r] * residual[c]
    total = np.zeros((q, q))  # the inverse scale of the law of S
    for component in range(components):
        for r in range(q):
            squares[component, r, r] += VARIANCE_FLOOR * counts[component]
            for c in range(r + 1):
                squares[component, r, c] += scale[r, c]
        _wishart(rng, q + 2 + counts[component], squares[component], precisions[component])
        for r in range(q):
            for c in range(r + 1):
                total[r, c] += precisions[component, r, c]
    for r in range(q):
        total[r, r] += q + 1
    _wishart(rng, q + 1.0 + components * (q + 2), total, scale)


@kernel
def _condition(
    factor: Floats, shift: Floats, residual: Floats, precision: Floats, absent: Codes, size: int
) -> float:
    """Find the law of a residual's missing part M given its observed part O, as `_whiten` does.

    With Λ = Σ⁻¹, e_M is normal with precision Λ_MM and shift −Λ_MO e_O. Returns the log density of
    e_O, less ½ log |Λ| and a constant.

    `residual` is e and `precision` is Λ; the first `size` elements of `absent` are M. This sets e_M
    to 0, and leaves the results of `_whiten` in the leading parts of `factor` and `shift`.
    """
    for r in range(size):
        residual[absent[r]] = 0.0
    for r in range(size):
        shift[r] = 0.0
        for j in range(len(residual)):
            shift[r] -= precision[absent[r], j] * residual[j]
        for c in range(r + 1):
            factor[r, c] = precision[absent[r], absent[c]]
    _whiten(factor, shift, size)
    log_density = _exponent(residual, precision)
    for r in range(size):
        log_density += 0.5 * shift[r] * shift[r] - math.log(factor[r, r])
    return log_density


@kernel
def impute_responses(
    y: Floats,
    missing: Flags,
    design: Floats,
    coefficients: Floats,
    precisions: Floats,
    labels: Codes,
    proposals: Codes,
    uniforms: Floats,
    noise: Floats,
) -> None:
    """Offer each incomplete y_i another label, and then draw its missing part.

    Imputed values fit their own component, so the label's full conditional can hold a record in a
    poor one for good. `proposals` come from the labels' prior, and a Metropolis step accepts them
    by the density of the observed part alone.

    `labels` and the missing cells of `y` are overwritten. There is one of the `uniforms` for each
    record, and `noise` for each missing cell.
    """
    q, n = y.shape
    absent = np.empty(q, np.uint32)  # its first `size` elements are the record's missing variables
    # Room for `_residual` and `_condition`.
    residual, shift, factor = np.empty(q), np.empty(q), np.empty((q, q))
    heights = np.zeros(len(precisions))  # ½ log |Λ|
    for component in range(len(precisions)):
        for r in range(q):
            for c in range(q):
                factor[r, c] = precisions[component, r, c]
        _cholesky(factor, q)
        for r in range(q):
            heights[component] += math.log(factor[r, r])

    used = np.int64(0)  # of the noise
    for i in range(n):
        size = np.int64(0)
        for j in range(q):
            absent[size] = j
            size += missing[j, i]
        if size == 0:
            continue
        k, proposal = labels[i], proposals[i]
        if proposal != k:
            _residual(residual, y, design, coefficients, proposal, i)
            gain = _condition(factor, shift, residual, precisions[proposal], absent, size)
            _residual(residual, y, design, coefficients, k, i)
            gain -= _condition(factor, shift, residual, precisions[k], absent, size)
            if math.log(1 - uniforms[i]) <= gain + heights[proposal] - heights[k]:
                labels[i] = k = proposal
        _residual(residual, y, design, coefficients, k, i)
        for r in range(size):
            y[absent[r], i] -= residual[absent[r]]
        _condition(factor, shift, residual, precisions[k], absent, size)
        for r in range(size):
            shift[r] += noise[used + r]
        used += size
        _back_substitute(factor, shift, size)
        for r in range(size):
            y[absent[r], i] += shift[r]


@kernel
def _pull(
    residual: Floats, coefficients: Floats, precisions: Floats, k: int, term: int
) -> tuple[float, float]:
    """gᵀΣ⁻¹t and gᵀΣ⁻¹g, for g the term's row of B and t the residual with that term at 0.

    Giving the term the value v adds v gᵀΣ⁻¹t − ½ v² gᵀΣ⁻¹g to the log density of y_i.

    `residual` is t, `k` is the record's component, and `term` is a row of the design.
    """
    slope = curvature = 0.0
    for r in range(len(residual)):
        weighted = 0.0
        for c in range(len(residual)):
            weighted += precisions[k, r, c] * coefficients[k, term, c]
        slope += weighted * residual[r]
        curvature += weighted * coefficients[k, term, r]
    return slope, curvature


@kernel
def impute_categories(
    codes: Codes,
    cells: Codes,
    starts: Codes,
    terms: Codes,
    log_probabilities: Floats,
    labels: Codes,
    y: Floats,
    design: Floats,
    coefficients: Floats,
    precisions: Floats,
    regression_labels: Codes,
    uniforms: Floats,
) -> None:
    """Draw each missing x (or w) ∝ ψ[level] · N(y_i; D_i B, Σ), with D_i rebuilt for the level.

    `terms` gives the design row of each level's dummy; a variable's first level has none. `codes`
    and the dummies in `design` are overwritten. There is one of the `uniforms` for each cell.
    """
    residual = np.empty(len(y))  # y_i − D_i B, with the variable at its first level
    weights = np.empty(len(terms))  # by level: log weights, and then cumulative weights
    for cell in range(len(cells)):
        j, i = cells[cell, 0], cells[cell, 1]
        k = regression_labels[i]
        first, end = np.int64(starts[j]), np.int64(starts[j + 1])
        if codes[j, i] != first:
            design[terms[codes[j, i]], i] = 0.0
        _residual(residual, y, design, coefficients, k, np.int64(i))
        largest = weights[first] = log_probabilities[labels[i], first]
        for level in range(first + 1, end):
            slope, curvature = _pull(residual, coefficients, precisions, k, terms[level])
            weights[level] = log_probabilities[labels[i], level] + slope - curvature / 2
            largest = weights[level] if weights[level] > largest else largest
        total = 0.0
        for level in range(first, end):
            total += math.exp(weights[level] - largest)
            weights[level] = total
        chosen = first
        for level in range(first, end - 1):
            chosen += weights[level] <= uniforms[cell] * total
        codes[j, i] = chosen
        if chosen != first:
            design[terms[chosen], i] = 1.0


@kernel
def move_normals(
    missing: Flags,
    means: Floats,
    variances: Floats,
    codes: Codes,
    log_probabilities: Floats,
    labels: Codes,
    proposals: Codes,
    y: Floats,
    design: Floats,
    coefficients: Floats,
    precisions: Floats,
    regression_labels: Codes,
    uniforms: Floats,
    noise: Floats,
) -> None:
    """Offer each incomplete u_i another label h, with missing values drawn from that component.

    Tied values, such as zero incomes, form components so narrow that an imputed value never falls
    into one, and the label's full conditional would leave all incomplete records in the others.
    The proposal is the prior, so a Metropolis step accepts by the density of the observed u, w
    and y.

    `missing` is that of u, and `codes` and `log_probabilities` are those of w. An accepted move
    overwrites the record's label and its missing u in `design`. There is one of the `uniforms` for
    each record, and `noise` for each missing cell.
    """
    variables, n = missing.shape
    first = len(design) - variables  # the row at which u begins
    residual = np.empty(len(y))  # y_i − D_i B
    before = np.empty(variables)  # u_i, to put back if the move is rejected
    used = 0  # of the noise
    for i in range(n):
        h, proposal, k = labels[i], proposals[i], regression_labels[i]
        absent = 0
        for j in range(variables):
            absent += missing[j, i]
        if absent == 0 or proposal == h:
            continue
        _residual(residual, y, design, coefficients, k, i)
        gain = -_exponent(residual, precisions[k])
        for j in range(variables):
            before[j] = value = design[first + j, i]
            mean, variance = means[proposal, j], variances[proposal, j]
            if missing[j, i]:
                design[first + j, i] = mean + math.sqrt(variance) * noise[used]
                used += 1
            else:
                gain -= 0.5 * ((value - mean) * (value - mean) / variance + math.log(variance))
                mean, variance = means[h, j], variances[h, j]
                gain += 0.5 * ((value - mean) * (value - mean) / variance + math.log(variance))
        for j in range(len(codes)):
            gain += log_probabilities[proposal, codes[j, i]] - log_probabilities[h, codes[j, i]]
        _residual(residual, y, design, coefficients, k, i)
        if math.log(1 - uniforms[i]) <= gain + _exponent(residual, precisions[k]):
            labels[i] = proposal
        else:
            for j in range(variables):
                design[first + j, i] = before[j]


@kernel
def impute_normals(
    cells: Codes,
    means: Floats,
    variances: Floats,
    labels: Codes,
    y: Floats,
    design: Floats,
    coefficients: Floats,
    precisions: Floats,
    regression_labels: Codes,
    noise: Floats,
) -> None:
    """Draw each missing u, in the last rows of the design, ∝ N(u; μ, η) · N(y_i; D_i B, Σ).

    The draws overwrite those cells of `design`. There is one `noise` for each cell.
    """
    residual = np.empty(len(y))  # y_i − D_i B, with the missing u at 0
    for cell in range(len(cells)):
        j, i = cells[cell, 0], cells[cell, 1]
        k, h = regression_labels[i], labels[i]
        term = np.uint32(len(design) - means.shape[1] + j)
        design[term, i] = 0.0
        _residual(residual, y, design, coefficients, k, np.int64(i))
        slope, curvature = _pull(residual, coefficients, precisions, k, term)
        precision = 1 / variances[h, j] + curvature
        mean = (means[h, j] / variances[h, j] + slope) / precision
        design[term, i] = mean + noise[cell] / math.sqrt(precision)
