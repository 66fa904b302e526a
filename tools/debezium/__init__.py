"""Row changes from a real PostgreSQL through the real Debezium: `python -m tools.debezium`."""
