"""Read a table as a fit would, and no more."""

import io

from sbmlsens.inference.reading.data import read
from sbmlsens.inference.reading.description import Description
from sbmlsens.model.sbml import Reading


def read_table(model, data, values=None, **description):
    data = data.encode() if isinstance(data, str) else data
    return read(
        model, io.BytesIO(data) if isinstance(data, bytes) else data, values, Reading(), Description(**description)
    )[1]
