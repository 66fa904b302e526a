"""Distances between all pairs of some streams."""

import asyncio
import csv
import io
from typing import Annotated, Any

import msgspec
import numpy as np
from fastapi import APIRouter, Query
from msgspec.json import encode
from starlette.responses import Response

from app import openapi
from app.call import Call, Caller, CollectionName
from app.dispatch import COLLECTION, json_response, only_reads
from app.routes.estimates import require_totals
from app.routes.ranges import range_used, span_of
from app.schemas.answers import Matrix
from app.schemas.bodies import MAX_PAIRWISE, PairwiseBody
from app.schemas.queries import MatrixQuery, PairwiseQuery
from sketchcore import scans
from sketchcore.arrays import Floats
from sketchcore.errors import InvalidInputError
from sketchcore.estimators import get_estimator
from sketchcore.spec import SketchSpec
from sketchcore.store import work
from sketchcore.store.layout import Collection

router = APIRouter(tags=["estimates"])

CSV, NPY, JSON = "text/csv", "application/x-npy", "application/json"
_MEDIA = {CSV: CSV, NPY: NPY, "application/npy": NPY, "application/octet-stream": NPY, JSON: JSON}
_RESPONSES: dict[int | str, dict[str, Any]] = {200: openapi.binary(CSV, NPY)}
# Pairs times entries: a few seconds of one core. Only a quantile in float32 is quick.
_MAX_ENTRIES, _MAX_SLOW_ENTRIES = 2**30, 2**26
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


@router.get(f"{COLLECTION}/pairwise", response_model=Matrix, responses=_RESPONSES)
async def pairwise(
    call: Caller, collection: CollectionName, query: Annotated[PairwiseQuery, Query()]
) -> Response:
    """A square matrix for the streams named, or else all with the prefix.

    By `Accept` it comes as CSV or .npy, which hold the kernel if `gamma` is given.
    """
    if query.stream and query.prefix is not None:
        raise InvalidInputError("give stream or prefix, not both")
    return await _matrix(call, collection, query, query.stream, query.prefix or "")


@router.post(f"{COLLECTION}/pairwise", response_model=Matrix, responses=_RESPONSES)
@only_reads
async def pairwise_of_list(
    call: Caller,
    collection: CollectionName,
    query: Annotated[MatrixQuery, Query()],
    body: PairwiseBody,
) -> Response:
    """The same, for more names than a URL holds."""
    if body.gamma is not None:
        query = query.model_copy(update={"gamma": body.gamma})
    return await _matrix(call, collection, query, body.streams, "")


async def _matrix(
    call: Call, collection: str, query: MatrixQuery, named: list[str], prefix: str
) -> Response:
    async def answer(found: Collection) -> Response:
        reader, spec = call.store.reader, found.spec
        estimator = (await asyncio.to_thread(get_estimator, spec, query.estimator)).name
        most, span = _most_streams(spec, estimator, query.normalize), span_of(found, query)
        names = named or await reader.names(found, prefix=prefix, limit=most + 1)
        remedy = "name fewer, or use sketchcore.pairwise on exported sketches"
        work.require_at_most(len(names), most, "streams", remedy)
        sketches = await reader.sketches(found, names, span)
        require_totals(query, dict(zip(names, sketches, strict=True)))
        about = {"estimator": estimator, "alpha": spec.alpha, "k": spec.k} | range_used(found, span)

        def compute() -> Response:
            distances = scans.pairwise(
                sketches, estimator=query.estimator, normalize=query.normalize, threads=1
            )
            matrices = {"distances": distances}
            if query.gamma is not None:
                matrices["kernel"] = scans.radial_kernel(distances, query.gamma)
            return _render(_accepted(call.header(b"accept")), names, matrices, about)

        return await asyncio.to_thread(compute)

    return await call.large(collection, answer)


def _most_streams(spec: SketchSpec, estimator: str, normalize: bool) -> int:
    quick = estimator in ("optimal_quantile", "median") and spec.alpha >= 0.5 and not normalize
    entries = _MAX_ENTRIES if quick else _MAX_SLOW_ENTRIES
    held = work.most_cells(spec, work.MAX_HELD_BYTES)
    return min(MAX_PAIRWISE, held, int((2 * entries / spec.entries) ** 0.5))


def _accepted(header: str | None) -> str:
    """The known type that the caller likes best; JSON if none is known."""
    best, most = JSON, 0.0
    for choice in (header or "").lower().replace(" ", "").split(","):
        media, _, parameters = choice.partition(";")
        try:
            weight = float(parameters.partition("q=")[2] or 1)
        except ValueError:
            continue
        if media in _MEDIA and weight > most:
            best, most = _MEDIA[media], weight
    return best


def _render(
    media: str, names: list[str], matrices: dict[str, Floats], about: dict[str, Any]
) -> Response:
    if media == JSON:
        # A row at a time: the whole matrix as Python floats would take ten times its size.
        rows = {
            name: [msgspec.Raw(encode(row.tolist())) for row in m] for name, m in matrices.items()
        }
        return json_response({"streams": names, **rows, **about})
    matrix = matrices.get("kernel", matrices["distances"])
    if media == NPY:
        array = io.BytesIO()
        np.save(array, matrix)
        return Response(array.getvalue(), media_type=NPY)
    # The apostrophe keeps a spreadsheet from running a name as a formula.
    labels = [f"'{n}" if n.lstrip(" ").startswith(_FORMULA_STARTS) else n for n in names]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["stream", *labels])
    writer.writerows([label, *row.tolist()] for label, row in zip(labels, matrix, strict=True))
    return Response(text.getvalue(), media_type=CSV)
