"""The query layer: everything that can be asked of a store, one module for each query.

A module holds a query's parameters, its limits and the function that answers it. The function is
given a `Source`, through which it reads, and returns a class of `sketchcore.answers`:

    backend = Backend(Store("redis://localhost"))
    answer = await distance(backend, "sales", DistanceQuery(a="north", b="south"))

Nothing here knows of HTTP.
"""
