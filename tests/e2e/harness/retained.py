"""The messages that a broker retains."""

from collections.abc import Callable

from .broker import Broker
from .process import until
from .site import Site

# Payloads by their topic below the base.
Topics = dict[str, bytes | bytearray]


def retained(site: Site, broker: Broker, base: str = "drivegate/cell") -> Topics:
    """What the broker keeps: all that it sends a new subscriber before a live message."""
    client = site.mqtt(broker, base=base)
    client.publish("end", "true")
    client.until_is("end", True)
    client.stop()
    kept = {topic: messages[0] for topic, messages in client.messages.items() if messages[0].retain}
    return {topic: message.payload for topic, message in kept.items()}


def until_retained(
    site: Site, broker: Broker, condition: Callable[[Topics], object], base: str = "drivegate/cell"
) -> Topics:
    """Waits with one subscriber, which is cheap, and then checks what a new one gets."""
    client = site.mqtt(broker, base=base)

    def kept() -> Topics:
        topics = [topic for topic in list(client.messages) if not topic.endswith(("/telemetry", "/event"))]
        return {
            topic: client.messages[topic][-1].payload
            for topic in topics
            if client.messages[topic][-1].payload
        }

    until(lambda: (topics := kept()) and condition(topics))
    client.stop()
    assert condition(topics := retained(site, broker, base))
    return topics
