"""Short names for the types of arrays and tables used throughout."""

from datetime import tzinfo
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


def on_time_index(table: DataFrame, column: str, zone: tzinfo) -> DataFrame:
    """With that column of ISO times as its index, and any `end` as times too, all in this zone."""
    import pandas as pd

    table = table.copy()
    for name in table.columns.intersection([column, "end"]):
        table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601").dt.tz_convert(zone)
    return table.set_index(column)
