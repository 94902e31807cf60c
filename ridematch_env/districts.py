"""Named places, and the distances between them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ridematch_env.errors import RideMatchError, check_number

EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True, eq=False)
class Districts:
    """Where trips start and end.

    Attributes:
        names: D distinct names.
        coordinates: float64 (D, 2); (latitude, longitude) in degrees if `geographic`, else (x, y).
        geographic: whether distances are great-circle kilometres, and not straight lines in a plane.
    """

    names: tuple[str, ...]
    coordinates: NDArray[np.float64]
    geographic: bool = True

    def __post_init__(self) -> None:
        names, coordinates = tuple(self.names), np.array(self.coordinates, dtype=np.float64)
        if coordinates.shape != (len(names), 2):
            raise RideMatchError(f"districts: {len(names)} names need as many pairs of coordinates")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise RideMatchError(f"districts: duplicate name {repeated[0]!r}")
        axes = (("lat", 90.0), ("lon", 180.0)) if self.geographic else (("x", np.inf), ("y", np.inf))
        for name, point in zip(names, coordinates, strict=True):
            for (axis, limit), value in zip(axes, point, strict=True):
                check_number(f"district {name!r}: {axis}", value, -limit, limit)
        coordinates.flags.writeable = False
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "coordinates", coordinates)

    def __len__(self) -> int:
        return len(self.names)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Districts)
            and (self.names, self.geographic) == (other.names, other.geographic)
            and np.array_equal(self.coordinates, other.coordinates)
        )

    def __hash__(self) -> int:
        return hash(self.names)

    def distances(self) -> NDArray[np.float64]:
        """The (D, D) matrix of distances."""
        if not self.geographic:
            return np.linalg.norm(self.coordinates[:, None] - self.coordinates, axis=-1)
        lat, lon = np.radians(self.coordinates).T
        haversine = (
            np.sin((lat[:, None] - lat) / 2) ** 2
            + np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
        )
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))
