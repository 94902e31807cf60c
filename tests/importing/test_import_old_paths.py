"""The importer's released paths."""

import pickle

from ridematch_env import importing


def test_the_first_public_path_still_works():
    from ridematch_env.scenarios.trips import TripImport, import_districts, import_trips

    assert [TripImport, import_districts, import_trips] == [getattr(importing, name) for name in importing.__all__]


def test_a_pickle_finds_the_class_of_an_import():
    for module in (b"scenarios.trips.importer", b"importing.importer"):
        assert pickle.loads(b"cridematch_env." + module + b"\nTripImport\n.") is importing.TripImport
