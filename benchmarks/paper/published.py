"""The paper's own figures, from its tables for the random networks."""

from typing import NamedTuple


class Figures(NamedTuple):
    """Named as in `MEASURES`."""

    share_satisfied: str
    service_to_expiry: str
    share_bonus: str
    share_accepted: str


BY_BONUS_AND_ERROR = {
    (True, 1e-5): Figures("1.0000", "0.37", "0.50", "0.127"),
    (True, 0.001): Figures("1.0000", "0.38", "0.53", "0.123"),
    (True, 0.01): Figures("1.0000", "0.38", "0.54", "0.102"),
    (True, 0.1): Figures("1.0000", "0.38", "0.54", "0.120"),
    (True, 0.5): Figures("0.9998", "0.38", "0.54", "0.211"),
    (False, 1e-5): Figures("1.0000", "0.75", "0", "0.073"),
    (False, 0.001): Figures("1.0000", "0.82", "0", "0.087"),
    (False, 0.01): Figures("1.0000", "0.85", "0", "0.042"),
    (False, 0.1): Figures("0.9998", "0.86", "0", "0.055"),
    (False, 0.5): Figures("0.9956", "0.86", "0", "0.138"),
}
DUMBBELL = {"share_satisfied": "1.0000", "share_accepted": "0.15"}
