"""Districts from weighted points."""

import numpy as np

from ridematch_env.importing.places.coordinates import Space, Zone

OUTSIDE = -2

_FAR_KM = 30.0
_MAX_ITERATIONS = 100


def cluster(points: np.ndarray, weights: np.ndarray, count: int, space: Space) -> tuple[np.ndarray, list[Zone]]:
    """Each point's cluster, or `OUTSIDE` for a stray one, and the clusters as zones. The busiest comes first."""
    plane = space.kilometres(points, weights)
    near = _not_far(plane, weights)
    clusters = _k_means(plane[near], weights[near], count)
    totals = np.bincount(clusters, weights[near])
    targets = np.full(len(points), OUTSIDE)
    targets[near] = np.argsort(np.argsort(-totals, kind="stable"))[clusters]
    members = {f"D{rank + 1}": targets == rank for rank in range(np.count_nonzero(totals))}
    return targets, [Zone(name, np.average(points[at], axis=0, weights=weights[at])) for name, at in members.items()]


def centre(points: np.ndarray, weights: np.ndarray, space: Space) -> np.ndarray:
    """The mean point, without stray ones."""
    near = _not_far(space.kilometres(points, weights), weights)
    return np.average(points[near], axis=0, weights=weights[near])


def _not_far(plane: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """False for stray fixes: beyond 30 km of the median point, and three times the distance that holds 90%."""
    distances = np.linalg.norm(plane, axis=1)
    return distances <= max(_FAR_KM, 3 * np.quantile(distances, 0.9, weights=weights, method="inverted_cdf"))


def _k_means(points: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each point's cluster, by weighted Lloyd iterations from a seeded, greedy k-means++ start.

    SciPy's k-means takes no weights, and scikit-learn's would move the districts of cities already imported.
    """
    from scipy.cluster.vq import vq

    if len(points) <= count:
        return np.arange(len(points))
    generator, centres = np.random.default_rng(0), points[[weights.argmax()]]
    squared = ((points - centres[0]) ** 2).sum(axis=1)
    while len(centres) < count:
        trials = points[generator.choice(len(points), 8, p=weights * squared / (weights @ squared))]
        outcomes = [np.minimum(squared, ((points - trial) ** 2).sum(axis=1)) for trial in trials]
        best = int(np.argmin([weights @ outcome for outcome in outcomes]))
        centres, squared = np.vstack([centres, trials[best]]), outcomes[best]
    clusters = np.full(len(points), -1)
    for _ in range(_MAX_ITERATIONS):
        before, clusters = clusters, vq(points, centres)[0]
        if np.array_equal(before, clusters):
            break
        totals = np.bincount(clusters, weights, count)[:, None]
        sums = np.column_stack([np.bincount(clusters, weights * axis, count) for axis in points.T])
        centres = np.where(totals > 0, sums / np.maximum(totals, 1), centres)
    return clusters
