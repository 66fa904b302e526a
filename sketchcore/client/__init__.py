"""The service from Python. Nothing here loads numba until a sketch is asked for."""

from sketchcore.client.answers import (
    CollectionInfo,
    Distance,
    Explanation,
    History,
    Ingested,
    Keys,
    Matrix,
    Neighbor,
    Norm,
    Plan,
    Point,
    StreamInfo,
)
from sketchcore.client.client import Client
from sketchcore.client.transport import UnreachableError

__all__ = [
    "Client",
    "CollectionInfo",
    "Distance",
    "Explanation",
    "History",
    "Ingested",
    "Keys",
    "Matrix",
    "Neighbor",
    "Norm",
    "Plan",
    "Point",
    "StreamInfo",
    "UnreachableError",
]
