"""The sizes that the filter counts in. Unlike its kernels, these are quick to import."""

BLOCK = 0.2  # degrees
NODE = 8  # blocks between motion vectors
TILE = 20  # blocks, so about 4°, that share a relation to infrared


def block_cells(step: float) -> int:
    """Along the side of a block, for cells of `step` degrees."""
    return max(1, int(BLOCK / step + 0.499))
