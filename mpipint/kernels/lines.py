"""How the smoothers go through a row of the grid, which is a line, a plane or a box."""

from typing import NamedTuple

from mpipint.kernels.jit import Places1, Places2


class Lines(NamedTuple):
    """A smoother's table has, for each node, the stencil: its `hops` within the row before, within
    its own, and within the row after.

    Where a row has several axes, the row's own matrix is approximated by a product of one factor
    for each, (d − A₁) d⁻¹ (d − A₂) ... The table then goes on with d less the shift, and with each
    A's two neighbours.
    """

    shape: Places1
    hops: Places1
    strides: Places1
    orders: Places2
    """(axes, columns): the nodes by their place along an axis, so that lines go side by side."""
    entries: int
    """The length of the table for each node."""
