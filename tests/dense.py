"""The model written straight from its definition with dense matrices. It shares no code with the package."""

import numpy as np
from scipy import integrate, optimize

KERNELS = {
    "gaussian": lambda v: np.exp(-v * v) / np.pi**0.5,
    "epanechnikov": lambda v: np.clip(3 / 4 * (1 - v * v), 0, None),
}


class Dense:
    def __init__(self, metadata, varying, constant=(), grid=None, weights=None):
        time = metadata["time"].to_numpy(float)
        self.time = (time - time.min()) / np.ptp(time)
        self.grid = np.unique(self.time) if grid is None else np.linspace(0, 1, grid)
        self.subject = metadata["subject"].to_numpy(str)
        self.x = np.column_stack([np.ones(len(time)), *varying]).astype(float)
        self.u = np.array(constant, float).reshape(len(constant), len(time)).T
        self.weights = np.ones(len(time)) if weights is None else np.asarray(weights) / np.mean(weights)
        self.hats = np.array([np.interp(self.time, self.grid, row) for row in np.eye(len(self.grid))]).T
        self.z = np.array([[*np.kron(x, hat), *u] for x, hat, u in zip(self.x, self.hats, self.u, strict=True)])

    def covariance(self, ratio, rho=1.0):
        shared = (self.subject[:, None] == self.subject) * rho ** np.abs(self.time[:, None] - self.time)
        return (np.eye(len(shared)) + ratio * shared) / np.sqrt(np.outer(self.weights, self.weights))

    def system(self, y, bandwidth, anchor, precision, kernel="gaussian"):
        """A, c, and A without the anchor."""
        w = KERNELS[kernel]((self.time[:, None] - self.grid) / bandwidth)
        w /= w.sum(axis=0)
        k = np.array([[*np.kron(x, row), *u / len(y)] for x, row, u in zip(self.x, w, self.u, strict=True)])
        plain, size = k.T @ precision @ self.z, self.x.shape[1] * len(self.grid)
        local = np.einsum("ms,m,mj,ml,st->jslt", w, np.diag(precision), self.x, self.x, np.eye(len(self.grid)))
        a = plain.copy()
        a[:size, :size] += anchor * (local.reshape(size, size) - (k.T * np.diag(precision) @ self.z)[:size, :size])
        return a, k.T @ precision @ y, plain

    def pilot(self, y, bandwidth, anchor, kernel="gaussian"):
        return np.linalg.solve(*self.system(y, bandwidth, anchor, np.diag(self.weights), kernel)[:2])

    def solve(self, a, c, pilot, strength, alpha=0.5, gamma=0.5):
        """Extragradient steps, which need no symmetry."""
        terms, times = self.x.shape[1], len(self.grid)
        pilot = pilot[: terms * times].reshape(terms, times)[1:]
        step = 0.5 / np.linalg.norm(a, 2)
        entry = step * alpha * strength * np.abs(pilot) ** -gamma
        row = step * (1 - alpha) * strength * times**0.5 * np.linalg.norm(pilot, axis=1, keepdims=True) ** -gamma

        def shrink(b):
            curves = b[times : terms * times].reshape(terms - 1, times)
            curves[:] = np.sign(curves) * np.clip(np.abs(curves) - entry, 0, None)
            curves *= np.clip(1 - row / np.linalg.norm(curves, axis=1, keepdims=True).clip(1e-300), 0, None)
            return b

        b = np.zeros(len(c))
        for _ in range(200_000):
            b, before = shrink(b - step * (a @ shrink(b - step * (a @ b - c)) - c)), b
            if np.abs(b - before).max() < 1e-10:
                return b
        raise AssertionError("the dense solver did not converge")

    def deviance(self, residuals, ratio, rho=1.0):
        v, n = self.covariance(ratio, rho), len(residuals)
        return n * np.log(2 * np.pi * residuals @ np.linalg.solve(v, residuals) / n) + n + np.linalg.slogdet(v)[1]

    def best_ratio(self, residuals):
        found = optimize.minimize_scalar(
            lambda ratio: self.deviance(residuals, ratio), bounds=(0, 50), options={"xatol": 1e-8}
        )
        return found.x

    def gls(self, y, ratio, rho=1.0, rows=slice(None)):
        precision, z = np.linalg.inv(self.covariance(ratio, rho)[rows][:, rows]), self.z[rows]
        return np.linalg.solve(z.T @ precision @ z, z.T @ precision @ y[rows])


class DenseCounts(Dense):
    """The count model, by plain Fisher scoring with short steps."""

    def half_leverages(self, offsets, z):
        sizes = np.exp(offsets)
        return sizes * np.diag(z @ np.linalg.pinv(z.T * sizes * self.weights @ z) @ z.T) / 2

    def linearised(self, y, offsets, b, power, ratio, rho):
        """The working response and its precision."""
        mean = np.exp(offsets + self.z @ b)
        scales = mean ** (1 - power / 2)
        return self.z @ b + y / mean - 1, np.outer(scales, scales) * np.linalg.inv(self.covariance(ratio, rho))

    def iterate(self, step, b):
        for _ in range(500):
            change = step(b) - b
            if np.abs(change).max() < 1e-7:
                return b + change
            b = b + 0.7 * change / max(1, np.abs(change).max())
        raise AssertionError("the dense iteration did not converge")

    def unpenalised(self, y, offsets, power, ratio, rho=1.0):
        def step(b):
            response, precision = self.linearised(y, offsets, b, power, ratio, rho)
            return np.linalg.solve(self.z.T @ precision @ self.z, self.z.T @ precision @ response)

        return self.iterate(step, np.linalg.lstsq(self.z, np.log(y + 1) - offsets)[0])

    def sparse(self, y, offsets, power, ratio, rho, smoothing, strength, alpha, centre, pilot=None):
        """The solution and the pilot. `smoothing` is (bandwidth, anchor, kernel); `centre` is the unpenalised fit."""
        bandwidth, anchor, kernel = smoothing

        def system(b):
            response, precision = self.linearised(y, offsets, b, power, ratio, rho)
            return self.system(response, bandwidth, anchor, precision, kernel)

        a, c, plain = system(centre)
        if pilot is None:
            sizes, mean = np.exp(offsets), np.exp(offsets + self.z @ centre)
            pooled = sizes * (self.hats @ (y * self.weights @ self.hats / (sizes * self.weights @ self.hats)))
            deviances = [
                2 * integrate.quad(lambda u, own=own: (u - own) / u**power, own, other)[0]
                for own, other in zip(mean, pooled, strict=True)
            ]
            scales = np.sqrt(deviances) / np.abs(np.log(pooled / mean))
            precision = np.outer(scales, scales) * np.linalg.inv(self.covariance(ratio, rho))
            chord = self.system(y, bandwidth, anchor, precision, kernel)[2]
            pilot = np.linalg.solve(chord + a - plain, c + (chord - plain) @ centre)

        def step(b):
            _, target, slope = system(b)
            return self.solve(slope + a - plain, target, pilot, strength, alpha)

        return self.iterate(step, centre), pilot
