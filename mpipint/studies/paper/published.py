"""Figures printed in Gu, Liu and Oosterlee, arXiv:2405.08280, Tables 1 to 4."""

from typing import NamedTuple


class Row(NamedTuple):
    nt: int
    price: float
    direct_policy: int | None
    """Policy iterations of the direct method, where it finished."""
    policy: int
    gmres: int


TABLES = {
    "bs": [
        Row(20, 4.771630, 68, 68, 191),
        Row(40, 4.795074, 68, 68, 224),
        Row(80, 4.807377, 68, 68, 230),
        Row(160, 4.813769, 68, 68, 236),
        Row(320, 4.817070, 68, 68, 237),
        Row(640, 4.818767, None, 68, 239),
        Row(1280, 4.819637, None, 68, 239),
    ],
    "spread": [
        Row(10, 6.820604, 5, 5, 51),
        Row(20, 6.872221, 5, 6, 52),
        Row(40, 6.898814, 6, 6, 57),
        Row(80, 6.912376, 6, 6, 59),
        Row(160, 6.919245, 8, 6, 60),
        Row(320, 6.922706, None, 6, 61),
        Row(640, 6.924444, None, 6, 61),
    ],
    "heston": [
        Row(10, 0.780152, 8, 8, 89),
        Row(20, 0.786990, 8, 8, 89),
        Row(40, 0.790575, 8, 8, 93),
        Row(80, 0.792432, 8, 8, 96),
        Row(160, 0.793386, 8, 8, 96),
    ],
}
"""Tables 1, 3 and 4, on each example's default grid in space."""

POLICY_BY_NS = {20: 2, 40: 2, 80: 4, 160: 8, 320: 17, 640: 34, 1280: 68}
"""Table 2: policy iterations of the first example, the same for every Nt."""

GMRES_PER_POLICY = {
    20: (3.50, 4.00, 4.00, 3.25, 3.41, 3.21, 3.19),
    40: (4.00, 4.00, 4.25, 3.50, 3.65, 3.44, 3.31),
    80: (4.00, 4.00, 4.25, 3.88, 3.94, 3.62, 3.41),
    160: (4.00, 4.00, 4.25, 4.00, 4.06, 3.68, 3.51),
    320: (4.00, 4.00, 4.25, 4.00, 4.12, 3.76, 3.53),
    640: (4.00, 4.00, 4.50, 4.12, 4.18, 3.82, 3.57),
    1280: (4.00, 4.00, 4.50, 4.25, 4.24, 3.82, 3.59),
}
"""Table 2, by Nt and then in the order of `POLICY_BY_NS`."""

BETTER_PRICES = {"bs": 4.8206438, "spread": 6.93222, "heston": 0.795982}
"""The contracts' true prices, which the paper's references miss; see docs/accuracy.md."""
