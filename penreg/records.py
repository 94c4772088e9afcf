"""Dataclasses as mappings."""

from dataclasses import fields
from typing import Any


def fields_of(instance: Any) -> dict[str, Any]:
    """Return a dataclass's fields, from which a subclass can be made."""
    return {field.name: getattr(instance, field.name) for field in fields(instance)}
