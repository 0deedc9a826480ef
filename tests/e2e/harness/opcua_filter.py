"""OPC UA event filters, written out by hand."""

from typing import Any

from asyncua import ua


def field(name: str) -> ua.SimpleAttributeOperand:
    path = [ua.QualifiedName(part) for part in name.split("/")]
    return ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.AlarmConditionType), path, ua.AttributeIds.Value)


def literal(value: object) -> ua.LiteralOperand:
    return ua.LiteralOperand(ua.Variant(value))


def event_filter(*elements: tuple[Any, ...]) -> ua.EventFilter:
    """Selects an unknown field, the source and the message. An element is an operator and its operands."""
    where = ua.ContentFilter(
        [ua.ContentFilterElement(operator, operands) for operator, *operands in elements]
    )
    return ua.EventFilter([field("NoSuchField"), field("SourceName"), field("Message")], where)
