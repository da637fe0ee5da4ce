"""How much memory a coded picture occupies.

Room is reserved for every coefficient, but only the pages that are written cost anything, so the size of that array
would be many times too large.
"""

from typing import Any

import numpy as np

from halfpel.stages.jit.structs import Records

_COEFFICIENT_BYTES = 4
_BYTES_PER_CODED_BYTE = 5
"""A coefficient takes about six and a half bits in the stream, and `_COEFFICIENT_BYTES` in memory."""
_UNUSED_PER_ROW = 2048
"""The coefficients of each row may start afresh, and so leave half a page of memory unused."""
_SAMPLES = 64


def coded_footprint(macroblocks: Records[Any], rows: int, coded_bytes: int, counts: str) -> int:
    """Of an array of macroblock records and their coefficients.

    Their number is told from `coded_bytes`; or if that is 0, from a sample of the records' field named `counts`.
    """
    records = np.asarray(macroblocks)
    if coded_bytes:
        coefficients = _BYTES_PER_CODED_BYTE * coded_bytes
    else:
        sample = records[counts][:: (len(records) // _SAMPLES) | 1]
        coefficients = _COEFFICIENT_BYTES * int(sample.sum()) * len(records) // len(sample)
    return records.nbytes + coefficients + rows * _UNUSED_PER_ROW
