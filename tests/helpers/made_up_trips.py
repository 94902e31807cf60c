"""Trips between five zones, and ways of writing them."""

import io
import warnings
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from ridematch_env.importing import import_trips

ZONES = {
    6: (41.9442, -87.656),
    7: (41.9227, -87.6495),
    8: (41.8995, -87.6333),
    28: (41.874, -87.6635),
    32: (41.8809, -87.6327),
}
HEADER = [
    "pickup_time",
    "company",
    "origin_zone",
    "destination_zone",
    "origin_lat",
    "origin_lon",
    "destination_lat",
    "destination_lon",
]
ZONE_TABLE = {"id": list(ZONES), "lat": [p[0] for p in ZONES.values()], "lon": [p[1] for p in ZONES.values()]}
FLOWS = np.random.default_rng(0).integers(0, 3000, (5, 5)) * (1 - np.eye(5, dtype=int))
START = datetime(2024, 3, 10)


def sample_trips(rates, days, seed=0, start=START):
    """(time, origin, destination) from (24, 5, 5) rates a minute."""
    rng, ids = np.random.default_rng(seed), list(ZONES)
    counts = rng.poisson(60 * rates, (days, *rates.shape))
    cells = np.argwhere(counts).repeat(counts[counts > 0], axis=0).tolist()
    return [(start + timedelta(day, int(rng.integers(3600)), hours=hour), ids[a], ids[b]) for day, hour, a, b in cells]


TRIPS = sample_trips(np.full((24, 5, 5), 0.002) * (1 - np.eye(5)), 6)


def csv_text(trips=TRIPS, time=str, zone=str, number=str, separator=",", header=HEADER, company="Café cab"):
    rows = [[time(when), company, zone(a), zone(b), *map(number, ZONES[a] + ZONES[b])] for when, a, b in trips]
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


def by_pair(market):
    rates = np.zeros((24, len(market.districts), len(market.districts)))
    np.add.at(rates, (slice(None), *market.trips.T), market.rates)
    return rates


def written(form):
    return lambda time: time.strftime(form)


def epoch(scale):
    return lambda time: str(int(time.replace(tzinfo=UTC).timestamp()) * scale)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def since_start(seconds, digits=9):
    return lambda time: str(round((time - START).total_seconds() / seconds, digits))


def bare_trips(trips=TRIPS):
    return {name: [trip[at] for trip in trips] for at, name in enumerate(("time", "origin", "destination"))}


def tntp(total=None):
    origins = [
        f"Origin \t{zone}\n" + "".join(f"  {to} :  {flow}.0;" + "\n" * (to == 8) for to, flow in zip(ZONES, flows))  # noqa: B905
        for zone, flows in zip(ZONES, FLOWS, strict=True)
    ]
    head = f"<NUMBER OF ZONES> 5\n<TOTAL OD FLOW> {total or FLOWS.sum()}.0\n<END OF METADATA>\n\n~ a remark\n"
    return head + "\n\n".join(origins)


MONDAY = datetime(2025, 3, 3)


def poisson_trips(by_day_and_hour, seed=0, start=MONDAY):
    """A frame of independent trips between the five zones, in order of time, from (days, 24) expected counts."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(by_day_and_hour).ravel()
    seconds = np.sort(3_600 * np.arange(len(counts)).repeat(counts) + rng.integers(3_600, size=counts.sum()))
    origins = rng.integers(5, size=len(seconds))
    ends = np.array(list(ZONES))[[origins, (origins + rng.integers(1, 5, len(seconds))) % 5]]
    times = np.datetime64(start, "ms") + 1_000 * seconds
    return pl.DataFrame({"time": times, "origin": ends[0], "destination": ends[1]})


def noted(trips, zones=ZONE_TABLE, **options):
    """An import, and its warnings as one text, but for that of thin demand."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = import_trips(trips, zones=zones, name="city", **options)
    return result, "\n".join(str(each.message) for each in caught if "too thin" not in str(each.message))
