"""What a model keeps between calls."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class LocalCache(dict[Key, Value]):
    """Stays behind when its owner travels to a worker."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()
