"""Collections in Redis. `core.Store` is the way in; docs/architecture.md explains the layout."""
