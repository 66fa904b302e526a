"""A Kafka topic into a collection, with each message counted exactly once. See docs/kafka.md."""

from importlib.util import find_spec

from sketchcore.formats.extras import missing_extra

if find_spec("confluent_kafka") is None:
    raise missing_extra("kafka", "sketchcore consume")

from sketchcore.kafka.consumer import Consumer
from sketchcore.kafka.errors import BadMessageError, BrokerError, OffsetsLostError
from sketchcore.kafka.progress import Consumed

__all__ = ["BadMessageError", "BrokerError", "Consumed", "Consumer", "OffsetsLostError"]
