"""The seven predictors of lossless JPEG (T.81, table H.1)."""

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16

PREDICTORS = range(1, 8)


@inline
def predict(samples: I16, at: int, stride: int, predictor: int, first_line: bool, first_column: bool) -> int:
    """The prediction of the sample `at`. Samples are centred on zero, which is also the prediction of the first."""
    if first_line:
        return 0 if first_column else int(samples[at - 1])
    above: int = samples[at - stride]
    if first_column or predictor == 2:
        return above
    left: int = samples[at - 1]
    corner: int = samples[at - stride - 1]
    if predictor == 1:
        return left
    if predictor == 3:
        return corner
    if predictor == 4:
        return left + above - corner
    if predictor == 5:
        return left + ((above - corner) >> 1)
    if predictor == 6:
        return above + ((left - corner) >> 1)
    return (left + above) >> 1
