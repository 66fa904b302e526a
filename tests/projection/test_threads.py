import numpy as np
import pytest

from sketchcore import Sketch, SketchSpec
from sketchcore.errors import InvalidEventError, InvalidInputError

KEYS = [f"key-{i % 9000}" for i in range(13_001)]
DELTAS = np.random.default_rng(0).integers(-99, 99, len(KEYS))


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("deltas", [DELTAS, None])
def test_any_number_of_threads_gives_the_same_bytes(alpha, deltas):
    sketches = [Sketch(SketchSpec(alpha=alpha, k=64)) for _ in range(4)]
    for sketch, threads in zip(sketches, (1, 2, 3, 1000), strict=True):
        sketch.update("earlier")
        sketch.update_many(iter(KEYS), deltas, threads=threads)
    assert len({sketch.to_bytes() for sketch in sketches}) == 1


@pytest.mark.parametrize(
    ("keys", "deltas", "message"),
    [
        ([*KEYS[:-2], None, ""], DELTAS, "event 13000, field 'key'"),
        (KEYS, [*DELTAS, 1], "13001 keys but 13002 deltas"),
    ],
)
def test_a_fault_on_any_thread_is_named_in_place_and_adds_nothing(keys, deltas, message):
    sketch = Sketch(SketchSpec(k=8))
    with pytest.raises(InvalidEventError, match=message):
        sketch.update_many(keys, deltas, threads=3)
    assert not sketch.state.any()


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, None])
def test_threads_must_be_a_count(threads):
    with pytest.raises(InvalidInputError, match="threads must be an integer of at least 1"):
        Sketch(SketchSpec()).update_many(["a"], threads=threads)


def test_threads_that_each_take_several_runs_give_the_same_bytes():
    keys, spec = [f"key-{n % 300_007}" for n in range(610_001)], SketchSpec(k=16)
    one, two = Sketch(spec), Sketch(spec)
    one.update_many(keys)
    two.update_many(keys, threads=2)
    assert two.to_bytes() == one.to_bytes()
    assert two.total == len(keys)
