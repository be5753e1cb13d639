"""Richardson's extrapolation: the limit of results from grids that each halve the cell."""

from lambdamu.core.arrays import Floats


def richardson(values: Floats, *orders: int) -> Floats:
    """Without the errors that go with the cell to each of `orders`; each costs one row."""
    for order in orders:
        coarse, fine, gain = values[:-1], values[1:], 2**order
        values = (gain * fine - coarse) / (gain - 1)
    return values
