"""The slow, obvious definition of a sketch, on Python integers."""

from functools import cache

from xxhash import xxh3_64_intdigest

from sketchcore.law.tables import integer_knots

WORD = 2**64 - 1
STEP = 0x9E3779B97F4A7C15


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB & WORD
    return x ^ x >> 31


def origin_of(seed, key):
    return mix(xxh3_64_intdigest(str(key).encode()) ^ mix(seed + STEP & WORD))


def random_word(origin, counter):
    state = origin + counter * STEP & WORD
    product = state * (state ^ 0xE7037ED1A0B428DB)
    return product >> 64 ^ product & WORD


def draw_of(origin, j):
    return random_word(origin, j // 2) >> 32 * (j % 2) & 0xFFFFFFFF


def table_entry(knots, origin, j, symmetric=True):
    draw = draw_of(origin, j)
    negative, side, position = draw >> 31, draw >> 30 & 1, draw & 2**30 - 1
    if position >= 2**16:
        probability = (position | 1) << 32
    else:
        probability = max(position << 32 | random_word(origin, 2**32 + j) >> 32, 2**19)
    octave = probability.bit_length() - 20
    digits = (probability << 23 >> probability.bit_length()) - 2**22
    cell, fraction = 64 * octave + (digits >> 16), digits & 0xFFFF
    start, end = knots[side][cell : cell + 2]
    shift = 0
    while max(abs(start), abs(end)) >> shift >= 2**31:
        shift += 16
    start, end = start >> shift, end >> shift
    value = start + ((end - start) * fraction >> 16) << shift
    return -value if negative and symmetric else value


knots_of = cache(integer_knots)


def column(spec, key):
    knots = knots_of(spec.alpha_millionths, spec.fraction_bits)
    origin = origin_of(spec.seed, key)
    return [table_entry(knots, origin, j) for j in range(spec.k)]


def state(spec, events, column=column):
    """The entries, then the total, for (key, count) pairs."""
    sums = [0] * (spec.entries + 1)
    for key, count in events:
        sums = [s + count * c for s, c in zip(sums, [*column(spec, key), 1], strict=True)]
    return sums
