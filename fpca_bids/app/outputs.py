"""Every kind of file that the analyses write."""

from fpca_bids.analyses import specs
from fpca_bids.derivatives import outputs as common
from fpca_bids.derivatives import region_outputs
from fpca_bids.derivatives.outputs import Output
from fpca_bids.grouplevel import outputs as group_tests


def all_outputs() -> dict[str, list[Output]]:
    """Every output, under the first line of the docstring of the module that lists it."""
    own = [spec.load(part) for spec in specs().values() for part in ("outputs", "group.outputs")]
    return {
        str(module.__doc__).splitlines()[0].rstrip("."): [
            member for member in vars(module).values() if isinstance(member, Output)
        ]
        for module in filter(None, [common, region_outputs, *own, group_tests])
    }
