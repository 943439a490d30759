"""Named whole numbers. The kernels get those that they share with Python as C++ enums."""

from typing import Any, ClassVar

_NEXT: Any = object()


def auto() -> int:
    """Stands for the member's place in its class, from 0."""
    return _NEXT


class Enumeration:
    """Its members are plain ints. Those of an IntEnum are slow to look up, which the reference engine would feel.

    `count_name` is what the kernels call the number of members, if they need that.
    """

    members: ClassVar[dict[str, int]]
    count_name: ClassVar[str | None]

    def __init_subclass__(cls, count_name: str | None = None) -> None:
        declared = [(name, value) for name, value in vars(cls).items() if name.isupper()]
        cls.members = {name: place if value is _NEXT else value for place, (name, value) in enumerate(declared)}
        cls.count_name = count_name
        for name, value in cls.members.items():
            setattr(cls, name, value)

    @classmethod
    def count(cls) -> int:
        return len(cls.members)
