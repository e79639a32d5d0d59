"""The two-way choices in a deal. Each is the number, 1 or -1, that its formulas multiply by."""

from enum import Enum


class Side(float, Enum):
    """The side of a swap, which is worth side * (floating leg - fixed leg)."""

    PAYER = 1.0
    RECEIVER = -1.0

    @property
    def opposite(self) -> "Side":
        return Side(-self)


class Direction(float, Enum):
    """Whether the deal's holder receives or pays a leg, or an amount of currency."""

    RECEIVE = 1.0
    PAY = -1.0

    @property
    def opposite(self) -> "Direction":
        return Direction(-self)


class CallPut(float, Enum):
    """An option pays max(sign * (underlying - strike), 0). A caplet is a call on its rate, and a floorlet a put."""

    CALL = 1.0
    PUT = -1.0


class Owner(float, Enum):
    """Who decides on an exercise. The owner makes owner * (the deal's value to its holder) as large as it can be."""

    HOLDER = 1.0
    COUNTERPARTY = -1.0  # of a note, its issuer
