"""Rows of numbers, given in place or as a CSV file."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from .spec import Number


def _rows(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


Table = Annotated[tuple[tuple[Number, ...], ...], BeforeValidator(_rows)]
