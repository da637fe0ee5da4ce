"""Picks the kernels that a picture needs.

Progressive 8-bit 4:2:0 runs the plain kernels, and so do the pixels of its field pictures. For anything else, some of
what they call is exchanged. That code is imported and compiled only when a stream needs it.
"""

from collections.abc import Callable
from functools import cache

from halfpel.stages.h264 import deblock, intra, loop_filter, neighbours, picture, reconstruct, vectors
from halfpel.stages.h264.decoder import jobs
from halfpel.stages.h264.syntax import contexts, macroblock_types
from halfpel.stages.h264.syntax.read import macroblocks, slices
from halfpel.stages.jit.variant import Variant


@cache
def slice_reader(is_general: bool, is_mbaff: bool) -> Callable[[jobs.Reading], None]:
    """The general one knows all sample formats, slice groups, and direct prediction from fields."""
    if is_mbaff:
        return (_general_reading() | _reading_pairs()).of(jobs.read)
    return _general_reading().of(jobs.read) if is_general else jobs.read


@cache
def row_reconstructor(is_deep: bool, is_mbaff: bool) -> Callable[[jobs.Reconstruction], None]:
    if not (is_deep or is_mbaff):
        return jobs.reconstruct
    return pixel_variant(is_deep, is_mbaff).of(jobs.reconstruct)


def pixel_variant(is_deep: bool, is_mbaff: bool) -> Variant:
    """For any kernel that calls those of reconstruction."""
    return (_deep_pixels() if is_deep else Variant({})) | (_pixels_of_pairs() if is_mbaff else Variant({}))


def _general_reading() -> Variant:
    from halfpel.stages.h264.general import blocks, colocated
    from halfpel.stages.h264.general import neighbours as general

    return Variant(
        {
            neighbours.locate: general.locate,
            neighbours.left_of: general.left_of,
            neighbours.above: general.above,
            neighbours.token_table: blocks.token_table,
            macroblocks.sample_format: blocks.sample_format,
            macroblock_types.list_blocks: blocks.list_blocks,
            macroblock_types.coded_category: blocks.coded_category,
            contexts.coded_context: blocks.coded_context,
            contexts.size_increment: blocks.size_increment,
            vectors.colocated_motion: colocated.colocated_motion,
            vectors.prefetch_colocated: colocated.prefetch_colocated,
        }
    )


def _reading_pairs() -> Variant:
    from halfpel.stages.h264.mbaff import neighbours as mbaff
    from halfpel.stages.h264.mbaff import read

    return Variant(
        {
            picture.rows_of: read.rows_of,
            slices.coefficients_before: read.coefficients_before,
            slices.read_next: read.read_pair,
            slices.begin_macroblock: read.begin_macroblock,
            neighbours.above_left: mbaff.above_left,
            neighbours.intra_neighbours: mbaff.intra_neighbours,
            neighbours.predicted_intra_mode: mbaff.predicted_intra_mode,
            vectors.motion_of: mbaff.motion_of,
            contexts.mvd_of: mbaff.mvd_of,
            contexts.pattern_to_the_left: mbaff.pattern_to_the_left,
        }
    )


def _deep_pixels() -> Variant:
    from halfpel.stages.h264.deep import loop_filter as deep_filter
    from halfpel.stages.h264.deep import reconstruct as deep

    return Variant(
        {
            reconstruct.reconstruct_macroblock: deep.reconstruct_macroblock,
            loop_filter.filter_edge: deep_filter.filter_edge,
            loop_filter.in_range: deep_filter.in_range,
        }
    )


def _pixels_of_pairs() -> Variant:
    from halfpel.stages.h264.mbaff import deblock as mbaff_filter
    from halfpel.stages.h264.mbaff import read
    from halfpel.stages.h264.mbaff import reconstruct as mbaff

    return Variant(
        {
            picture.rows_of: read.rows_of,
            reconstruct.reconstruct_next: mbaff.reconstruct_pair,
            intra.block_neighbours: mbaff.block_neighbours,
            intra.predict_chroma_at: mbaff.predict_chroma_at,
            deblock.deblock_row: mbaff_filter.deblock_pairs,
            deblock.is_mixed: mbaff_filter.is_mixed,
        }
    )
