"""Display order in Baseline streams that do not say how far they reorder."""

import judge
import plain_h264
import pytest
from playing import decoded

from halfpel.pipeline import Decoder, decode


def pictures(orders):
    """Each is as bright as it is late. One that is shown before an earlier one is no reference."""
    frame_num = 0
    for index, order in enumerate(orders):
        is_reference = order == max(orders[: index + 1])
        yield plain_h264.picture(frame_num, order, luma=20 + 5 * order, is_reference=is_reference)
        frame_num += is_reference


@pytest.mark.parametrize(
    "orders",
    [
        [0, 1, 2, 3, 4, 5, 6],
        [0, 2, 1, 4, 3, 6, 5],
        [0, 1, 3, 2, 5, 4, 6],
        [0, 2, 4, 1, 3, 6, 5],
        [0, 4, 2, 8, 6, 12, 10],
    ],
    ids=str,
)
def test_frames_come_in_the_order_of_their_counts(orders, tmp_path):
    data = plain_h264.headers() + b"".join(pictures(orders))
    expected = [(index / 25, 20 + 5 * order) for index, order in enumerate(sorted(orders))]
    assert [y[0, 0] for y, _, _ in judge.decode(data, "h264", strict=False)] == [luma for _, luma in expected]
    (tmp_path / "a.264").write_bytes(data)
    for frames in decoded(data, strict=True), list(decode(tmp_path / "a.264", reverse=True))[::-1]:
        assert [(round(frame.time, 6), frame.y[0, 0]) for frame in frames] == expected


@pytest.mark.parametrize(("step", "given"), [(1, [1] * 7), (2, [1, 0, 0, 3, 1, 1, 1])])
def test_a_stream_in_order_is_soon_not_held_back(step, given):
    decoder = Decoder()
    decoder.push(plain_h264.headers())
    coded = pictures(range(0, 7 * step, step))
    assert [len(decoder.push(picture)) for picture in coded] == given
