"""Short names for the types of arrays and tables used throughout."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas as pd
    from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = "sparse.csr_array[np.float64]"
DataFrame: TypeAlias = "pd.DataFrame"
Figure: TypeAlias = "matplotlib.figure.Figure"


def data_frame(content: Any, **options: Any) -> DataFrame:
    """Imports pandas only now, as that takes long."""
    import pandas as pd

    return pd.DataFrame(content, **options)
