"""Distances between all pairs of some streams, as JSON, CSV or a NumPy file."""

import asyncio
import csv
import io
from typing import Annotated, Any

import numpy as np
from fastapi import Query
from starlette.responses import Response

from app import openapi
from app.call import Caller, CollectionName
from app.dispatch import COLLECTION, json_body, json_response, note_header, only_reads
from app.gate import guarded_router
from app.schemas.answers import model_of
from app.schemas.bodies import PairwiseBody
from sketchcore import answers
from sketchcore.errors import NotApplicableError
from sketchcore.queries import pairwise as queries

router = guarded_router("estimates")

CSV, NPY, JSON = "text/csv", "application/x-npy", "application/json"
# The format that answers each media type of an Accept header.
_MEDIA = {CSV: CSV, NPY: NPY, "application/npy": NPY, "application/octet-stream": NPY, JSON: JSON}
_ANSWERS: dict[str, Any] = {
    "response_model": model_of(answers.Matrix),
    "responses": {200: openapi.binary(CSV, NPY)},
}
# A spreadsheet may run a field that starts with one of these, so such a name gets an apostrophe
# before it. The apostrophe is listed too, so that taking one off always gives the name back.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


@router.get(f"{COLLECTION}/pairwise", **_ANSWERS)
async def pairwise(
    call: Caller, collection: CollectionName, query: Annotated[queries.PairwiseQuery, Query()]
) -> Response:
    """A square matrix for the streams named, or else all with the prefix.

    By `Accept` it comes as CSV or .npy, which hold the kernel if `gamma` is given.
    """
    media = _accepted(call.header(b"accept"))
    # The turn covers writing the matrix out, which takes as much memory as working it out.
    async with call.backend.large():
        matrix = await queries.pairwise(call.backend, collection, query)
        return await asyncio.to_thread(_render, media, matrix)


@router.post(f"{COLLECTION}/pairwise", **_ANSWERS, openapi_extra=openapi.takes_json(PairwiseBody))
@only_reads
async def pairwise_of_list(
    call: Caller,
    collection: CollectionName,
    query: Annotated[queries.MatrixQuery, Query()],
    body: Annotated[PairwiseBody, json_body(PairwiseBody)],
) -> Response:
    """The same, for more names than a URL holds."""
    given = query.model_dump(by_alias=True) | body.model_dump(
        exclude={"streams"}, exclude_none=True
    )
    return await pairwise(call, collection, queries.PairwiseQuery(stream=body.streams, **given))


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


def _render(media: str, answer: answers.Matrix) -> Response:
    if media == JSON:
        return json_response(answer)
    matrix = answer.distances if answer.kernel is None else answer.kernel
    headers = note_header(answer.note)
    if media == NPY:
        if answer.undefined:
            raise NotApplicableError(
                "skip_undefined left streams out, and a .npy file has no names to show which; ask "
                "for JSON or CSV"
            )
        array = io.BytesIO()
        np.save(array, matrix)
        return Response(array.getvalue(), headers=headers, media_type=NPY)
    # The apostrophe keeps a spreadsheet from running a name as a formula.
    labels = [f"'{n}" if n.lstrip(" ").startswith(_FORMULA_STARTS) else n for n in answer.streams]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["stream", *labels])
    writer.writerows([label, *row.tolist()] for label, row in zip(labels, matrix, strict=True))
    return Response(text.getvalue(), headers=headers, media_type=CSV)
