"""Reference lists, as kernels see them."""

from halfpel.stages.h264.references import References
from halfpel.stages.h264.syntax.levels import MAIN
from halfpel.stages.h264.syntax.parameter_sets import PictureSet, Sequence
from halfpel.stages.h264.syntax.slice_header import B_SLICE, I_SLICE, LIST, P_SLICE, SliceHeader
from halfpel.stages.h264.vectors import implicit_weight
from halfpel.stages.video.frame import VideoFormat


def test_references_may_be_as_far_away_as_the_standard_allows():
    sequence = Sequence(VideoFormat(16, 16), 1, 1, MAIN, 10, max_num_ref_frames=2, reordered_frames=1, order_bits=16)
    parameters, references = PictureSet(sequence, cabac=False), References(sequence)
    for frame_num, order in enumerate([0, 200]):
        header = SliceHeader(parameters, I_SLICE, 1, is_idr=frame_num == 0, frame_num=frame_num, order_lsb=order)
        references.finish(references.begin(header))
    header = SliceHeader(parameters, B_SLICE, 0, is_idr=False, frame_num=2, order_lsb=32767)
    header.reference_counts, header.modifications = (2, 2), [[], []]
    slice = references.new_slice(header, references.begin(header))
    assert [*slice.ages[:2], *slice.ages[LIST : LIST + 2]] == [32567, 32767, 32767, 32567]
    assert implicit_weight(slice, 1, 1) == 64  # both tb and td are clipped to 127 (8.4.3)


def test_a_frame_that_the_sender_left_out_is_in_no_list_of_a_b_slice():
    sequence = Sequence(VideoFormat(16, 16), 1, 1, MAIN, 10, max_num_ref_frames=4, reordered_frames=1, allows_gaps=True)
    parameters, references = PictureSet(sequence, cabac=False), References(sequence)
    for frame_num in 0, 2:
        header = SliceHeader(
            parameters, I_SLICE, 1, is_idr=frame_num == 0, frame_num=frame_num, order_lsb=2 * frame_num
        )
        references.finish(references.begin(header))
    assert [each.frame_num for each in references.initial_lists(P_SLICE, 6)[0]] == [2, 1, 0]
    assert [each.frame_num for each in references.initial_lists(B_SLICE, 2)[0]] == [0, 2]
