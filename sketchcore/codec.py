"""A sketch as bytes: a 32-byte header with the spec, the state, and an XXH3 checksum of both.

docs/formats.md gives the layout. Every number is little-endian.
"""

import struct

import numpy as np
from xxhash import xxh3_64_intdigest

from sketchcore.arrays import Words
from sketchcore.errors import InvalidSketchError, InvalidSpecError, NewerFormatError
from sketchcore.spec import PROJECTIONS, SketchSpec

FORMAT_VERSION = 1
_MAGIC = b"SKCH"
# Magic, version, projection, decimals, alpha in millionths, k, seed, sparsity, limbs.
_HEADER = struct.Struct("<4sHBBIIQII")
_CHECKSUM = struct.Struct("<Q")


def encoded_size(spec: SketchSpec) -> int:
    return _HEADER.size + spec.sketch_bytes + _CHECKSUM.size


def encode(spec: SketchSpec, state: Words) -> bytes:
    body = _HEADER.pack(
        _MAGIC,
        FORMAT_VERSION,
        PROJECTIONS.index(spec.projection),
        spec.decimals,
        spec.alpha_millionths,
        spec.k,
        spec.seed,
        spec.sparsity,
        spec.limbs,
    )
    body += state.tobytes()
    return body + _CHECKSUM.pack(xxh3_64_intdigest(body))


def decode(data: bytes) -> tuple[SketchSpec, Words]:
    if not data.startswith(_MAGIC):
        raise InvalidSketchError("these bytes are not a sketch: they do not start with 'SKCH'")
    end = len(data) - _CHECKSUM.size
    if end < _HEADER.size or _CHECKSUM.unpack_from(data, end)[0] != xxh3_64_intdigest(data[:end]):
        raise InvalidSketchError(
            f"the sketch's {len(data)} bytes fail their checksum, so they were truncated or "
            "altered; export it again and send it as binary (curl --data-binary)"
        )
    _, version, projection, decimals, alpha, k, seed, sparsity, limbs = _HEADER.unpack_from(data)
    if version > FORMAT_VERSION or projection >= len(PROJECTIONS):
        raise NewerFormatError(
            f"the sketch has format version {version} and projection code {projection}; this "
            f"release reads version {FORMAT_VERSION}. Upgrade Sketchcore."
        )
    try:
        spec = SketchSpec(
            alpha=alpha / 1e6,
            k=k,
            seed=seed,
            decimals=decimals,
            projection=PROJECTIONS[projection],
            sparsity=sparsity,
        )
    except InvalidSpecError as error:
        raise InvalidSketchError(f"the sketch's header is invalid: {error}") from None
    if version < 1 or limbs != spec.limbs or len(data) != encoded_size(spec):
        raise InvalidSketchError("the sketch's version or size does not match its spec")
    return spec, np.frombuffer(data[_HEADER.size : end], np.uint64).reshape(spec.shape).copy()
