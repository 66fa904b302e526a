"""Key lists held against a plain dictionary."""

from collections import Counter

from sketchcore.keylists import KeyList


def summed(pairs):
    truth = Counter()
    for key, delta in pairs:
        truth[key] += delta
    return {key: value for key, value in truth.items() if value}


def listed(pairs, size=256, **options):
    pairs, keys = list(pairs), KeyList(size, **options)
    keys.update_many([key for key, _ in pairs], [delta for _, delta in pairs])
    return keys


def assert_bounds_hold(keys, truth):
    found = keys.heaviest(10**9)
    assert keys.total == sum(truth.values())
    for each in keys.look_up([*truth, *(own.key for own in found)]):
        assert each.lower <= truth.get(each.key, 0) <= each.upper, each
    if keys.complete:
        assert {each.key: each.value for each in found} == truth
