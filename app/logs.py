"""Logs, as text or as one JSON object a line."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

from app.settings import Settings


class JsonFormatter(logging.Formatter):
    """Writes a record as one line of JSON. What was logged as `extra={"fields": ...}` is added."""

    def format(self, record: logging.LogRecord) -> str:
        """One line of JSON, which includes the record's `fields` and any traceback."""
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def log_config(settings: Settings) -> dict[str, Any]:
    """For `logging.config.dictConfig`, which uvicorn applies in each worker."""
    formatters = {
        "text": {"format": "%(asctime)s %(levelname)s %(message)s"},
        "json": {"()": f"{__name__}.JsonFormatter"},
    }
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"chosen": formatters[settings.log_format]},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "chosen"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {name: {"level": "INFO"} for name in ("app", "sketchcore", "uvicorn")},
    }
