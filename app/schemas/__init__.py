"""The pydantic models of the HTTP interface."""
