"""The null model of the second channel: a random intercept, fitted to the samples that hold the taxon."""

import numpy as np
from scipy import sparse

from lsvcmm_cli.inference.significance.channels import WherePresent
from lsvcmm_cli.inference.significance.null_fits import NullFit
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.model.lu import solve_vectors

# Half a sample's information ties neighbouring times. A taxon seen in few samples cannot afford a free mean at each.
_ROUGHNESS = 0.5
# The variance between subjects over that within them. To estimate it from so few samples found no more.
_USUAL_RATIO = 0.25


class WherePresentNull:
    """Generalised least squares, in which each feature has its own weights W, and so its own Z'PZ."""

    def __init__(self, layout: Layout, ratio: float | None) -> None:
        self._layout, self._ratio, design = layout, ratio or _USUAL_RATIO, sparse.csr_array(layout.design)
        samples = layout.samples
        members = sparse.csr_array((np.ones(samples), (np.arange(samples), layout.subject)))
        # Times a feature's weights, these give Z'WZ, and each subject's sum of WZ.
        self._outer = _row_products(design, design).T.tocsr()
        self._by_subject = _row_products(members, design).T.tocsr()
        self._ridge = layout.roughness(_ROUGHNESS) + np.diag(1e-6 * np.mean(layout.design**2, axis=0) + 1e-12)

    def __call__(self, channel: WherePresent) -> NullFit:
        layout, weights = self._layout, channel.weights
        totals = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        values = layout.weighted(channel.values - np.vecdot(weights, channel.values)[:, None] / totals)
        gram = (self._outer @ weights.T).T.reshape(-1, *self._ridge.shape) + self._ridge
        # Within a subject, P = W - shrinkage·W11'W.
        shrinkage = self._ratio / (1 + self._ratio * layout.subject_sums(weights))

        def times_precision(rows: Array) -> Array:
            return np.asarray(weights * (rows - (shrinkage * layout.subject_sums(weights * rows))[:, layout.subject]))

        sums = np.ascontiguousarray((self._by_subject @ weights.T).T).reshape(len(weights), layout.subjects, -1)
        information = gram - (sums.mT * shrinkage[:, None]) @ sums
        residuals = values - solve_vectors(information, times_precision(values) @ layout.design) @ layout.design.T
        # Rounding noise, as where every count is 1, must not pass for a pattern.
        residuals[np.vecdot(weights, residuals**2) < 1e-9] = 0
        scores = times_precision(residuals)
        sigma2 = np.vecdot(residuals, scores)[:, None] / np.maximum(totals - layout.coefficients / 2, totals / 2)

        def score_covariance(columns: Array) -> Array:
            held_columns = weights[:, None] * columns
            shared = layout.subject_sums(held_columns)
            return np.asarray(sigma2[:, None] * (held_columns @ columns.T - (shared * shrinkage[:, None]) @ shared.mT))

        return NullFit(scores, score_covariance, np.full(len(weights), self._ratio), weights * (1 - weights) * sigma2)


def _row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Each row's outer product, flattened."""
    entries = left.tocoo()
    repeated = sparse.csr_array(right[entries.row] * entries.data[:, None]).tocoo()
    columns = entries.col[repeated.row].astype(np.int64) * right.shape[1] + repeated.col
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sparse.csr_array((repeated.data, (entries.row[repeated.row], columns)), shape)
