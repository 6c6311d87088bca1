"""Numbers as text that reads back to the same bits."""

import numpy as np

from vppgen.arrays import Floats


def spelled(values: Floats) -> list[str]:
    # Values repeat across steps and states, and spelling them is the slow part of writing.
    distinct, position = np.unique(values + 0.0, return_inverse=True)
    texts = [repr(value).removesuffix(".0") for value in distinct.tolist()]
    return [texts[at] for at in position.tolist()]
