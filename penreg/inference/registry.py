"""The methods of inference by name. A model lists its own in a subclass of `Methods`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from penreg.checks import check_choice, reject_unknown
from penreg.inference.method import Method

Builder = TypeVar("Builder", bound=Callable[..., Method])
# Every method takes these, which shape its table.
TABLE_OPTIONS = ["alpha", "columns", "adjust"]


def register(*options: str) -> Callable[[Builder], Builder]:
    """Offer a builder to users under its own name, with these options."""

    def mark(builder: Builder) -> Builder:
        vars(builder)["options"] = options
        return builder

    return mark


class Methods(ABC):
    """The methods that apply to one fit."""

    @property
    @abstractmethod
    def default(self) -> str:
        """The name of the method that is used if none is named."""

    @property
    def for_summary(self) -> list[str]:
        """The methods that a default summary tries in turn."""
        return [self.default]

    @classmethod
    def registered(cls) -> dict[str, tuple[str, ...]]:
        """Return the options of each method. An override inherits them."""
        members = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        return {name: builder.options for name, builder in members if hasattr(builder, "options")}

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        """Check the user's name and options, and return the method."""
        known = self.registered()
        own = known[check_choice("method", name, known)]
        reject_unknown(f"The {name} method", options, [*TABLE_OPTIONS, *own], advise=False)
        self.require(name, options)
        method: Method = getattr(self, name)(options)
        return method

    def require(self, name: str, options: dict[str, Any]) -> None:  # noqa: B027
        """Refuse a method that does not apply to this fit."""
