"""H.264's vector kernels against a few lines of numpy each, on random and worst-case blocks; and its code tables."""

import itertools

import numpy as np
import pytest

from halfpel.stages.h264.deblock import deblock_row
from halfpel.stages.h264.encoder.decision.distance import sad_between, satd_between, squared_error
from halfpel.stages.h264.encoder.decision.forward import GAIN, forward_4x4, forward_8x8
from halfpel.stages.h264.encoder.decision.halves import MARGIN, HalvesStore, phase_offsets
from halfpel.stages.h264.inter import compensate
from halfpel.stages.h264.intra import predict_4x4, predict_8x8, prepare_4x4, prepare_8x8
from halfpel.stages.h264.picture import INTRA_NXN, Macroblock, Slice, as_records, new_picture
from halfpel.stages.h264.residual import inverse_4x4, inverse_8x8
from halfpel.stages.h264.store import FrameStore
from halfpel.stages.h264.syntax import cabac_tables, cavlc_tables
from halfpel.stages.h264.syntax.nal import HeaderReader, HeaderWriter, nal_unit, unescaped
from halfpel.stages.h264.syntax.tables import ALPHA, BETA, CLIPPING
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import store
from halfpel.stages.jit.workers import Workers

BASIS_4 = np.array([[1, 1, 1, 1], [2, 1, -1, -2], [1, -1, -1, 1], [1, -2, 2, -1]])
_HALVES = np.array(
    [
        [8, 8, 8, 8],
        [12, 10, 6, 3],
        [8, 4, -4, -8],
        [10, -3, -12, -6],
        [8, -8, -8, 8],
        [6, -12, 3, 10],
        [4, -8, 8, -4],
        [3, -6, 10, -12],
    ]
)
BASIS_8 = np.hstack([_HALVES, _HALVES[:, ::-1] * np.resize([1, -1], 8)[:, None]]) / 8
HADAMARD = np.sign(BASIS_4)


def samples(shape, harsh, seed=0):
    noise = np.random.default_rng(seed)
    return 255 * noise.integers(0, 2, shape, np.uint8) if harsh else noise.integers(0, 256, shape, np.uint8)


def blocks(rows, size):
    return np.stack(np.hsplit(rows.astype(float), rows.shape[1] // size))


@pytest.mark.parametrize("harsh", [False, True])
@pytest.mark.parametrize(("forward", "basis"), [(forward_4x4, BASIS_4), (forward_8x8, BASIS_8)])
def test_forward_transforms_are_orthonormal(forward, basis, harsh):
    size, unit = len(basis), basis / np.linalg.norm(basis, axis=1)[:, None]
    flat = np.full((size, 16), 255, np.uint8)
    for source, prediction in (samples((2, size, 16), harsh), (flat, ~flat)):
        spectrum = np.zeros((size, 16), np.int16)
        forward(source, prediction, 0, spectrum)
        expected = GAIN * unit @ blocks(source.astype(int) - prediction, size) @ unit.T
        assert np.abs(blocks(spectrum, size).transpose(0, 2, 1) - expected).max() < GAIN


@pytest.mark.parametrize(("inverse", "basis"), [(inverse_4x4, BASIS_4 / [[1], [2], [1], [2]]), (inverse_8x8, BASIS_8)])
def test_inverse_transforms(inverse, basis):
    size = len(basis)
    rows = (64 * np.random.default_rng(0).integers(-6, 7, (size, 16))).astype(np.int16)  # no shift drops a bit of these
    expected = np.floor((basis.T @ blocks(rows, size).transpose(0, 2, 1) @ basis + 32) / 64)
    inverse(rows)
    assert (blocks(rows, size) == expected).all()


@pytest.mark.parametrize("harsh", [False, True])
@pytest.mark.parametrize(("width", "height"), [(4, 4), (2, 4), (4, 2), (2, 2)])
def test_distances(width, height, harsh):
    block, first, second = samples((3, 16, 16), harsh)
    error = (block - (first.astype(int) + second + 1) // 2)[: 4 * height, : 4 * width]
    spectra = HADAMARD @ error.reshape(height, 4, width, 4).transpose(0, 2, 1, 3) @ HADAMARD.T
    assert satd_between(block, first, second, 16, width, height) == np.abs(spectra).sum() // 2
    assert sad_between(block, first, second, 16, width, height) == np.abs(error).sum()
    assert (
        squared_error(block, first, width, height)
        == ((block.astype(int) - first)[: 4 * height, : 4 * width] ** 2).sum()
    )


def half_grid(plane, margin):
    """Every whole and half sample of a plane with its edges repeated (8.4.2.2.1)."""

    def between(values):
        return sum(tap * np.roll(values, 2 - i, 1) for i, tap in enumerate([1, -5, 20, 20, -5, 1]))

    whole = np.pad(plane.astype(int), margin, "edge")
    grid = np.empty((2 * len(whole), 2 * whole.shape[1]), int)
    grid[::2, ::2], grid[1::2, 1::2] = whole, (between(between(whole).T).T + 512) >> 10
    grid[::2, 1::2], grid[1::2, ::2] = (between(whole) + 16) >> 5, (between(whole.T).T + 16) >> 5
    return grid.clip(0, 255)


@pytest.mark.parametrize("harsh", [False, True])
def test_motion_compensation_and_the_searchs_phases(harsh):
    store, margin = FrameStore(3, 3), 48
    frame, target = store.new_planes(), store.new_planes()
    frame.y[:], frame.cb[:], frame.cr[:] = samples((48, 48), harsh), *samples((2, 24, 24), harsh)
    store.slots.keep(0, frame)
    grid, chroma = half_grid(frame.y, margin), np.pad(frame.cr.astype(int), margin, "edge")
    phases = HalvesStore(store.frames, 48, Workers())
    phases.interpolate(0)
    halves, offsets = phases._planes[0], phase_offsets(48, 48)
    for (left, top), fx, fy in itertools.product([(9, 12), (-30, 3), (-7, -12), (40, 39), (1, 60)], range(4), range(4)):
        x, y = 4 * left + fx, 4 * top + fy
        compensate(store.frames, 0, x, y, 16, target, 0)
        points = [(1, fy - 1), (fx - 1, 1)] if fx & fy & 1 else [(fx // 2, fy // 2), (-(-fx // 2), -(-fy // 2))]
        luma = sum(grid[2 * (top + margin) + v :: 2, 2 * (left + margin) + u :: 2][:16, :16] for u, v in points)
        assert (target.y[:16, :16] == (luma + 1) // 2).all()
        weights = np.outer([8 - y % 8, y % 8], [8 - x % 8, x % 8])
        mixed = sum(
            w * chroma[margin + y // 8 + v :, margin + x // 8 + u :][:8, :8] for (v, u), w in np.ndenumerate(weights)
        )
        assert (target.cr[:8, :8] == (mixed + 32) // 64).all()
        if min(left, top) > -MARGIN and max(left, top) < 32 + MARGIN:
            places = np.add.outer((top + MARGIN + np.arange(16)) * halves.stride, left + MARGIN + np.arange(16))
            assert (sum(halves.y[places + at].astype(int) for at in offsets[8 * fy + 2 * fx :][:2]) == luma).all()


@kernel
def predict_block(pixels: U8, size: int, mode: int, out: U8) -> None:
    choices = scratch(np.uint8, 96)
    if size == 4:
        prepare_4x4(pixels, 33, 32, 15, choices)
        store(out, 0, predict_4x4(choices, mode))
    else:
        prepare_8x8(pixels, 33, 32, 15, choices)
        for half in range(2):
            store(out, 32 * half, predict_8x8(choices, mode, half))


@pytest.mark.parametrize("size", [4, 8])
def test_intra_directions_follow_the_edge(size):
    def smoothed(line):
        return (np.convolve(np.pad(line, 1, "edge"), [1, 2, 1], "valid") + 2) // 4

    pixels, (y, x) = samples((10, 32), False), np.mgrid[:size, :size]
    edge = np.concatenate([pixels[size:0:-1, 0], pixels[0, : 2 * size + 1]]).astype(int)
    edge = smoothed(edge) if size == 8 else edge
    three, two, top = smoothed(edge), (edge[:-1] + edge[1:] + 1) // 2, size + 1
    mean = (edge[:size].sum() + edge[top : top + size].sum() + size) // (2 * size)
    left_down = np.where(y % 2, three[top + 1 + x + y // 2], two[top + x + y // 2])
    modes = {0: edge[top + x], 1: edge[size - 1 - y], 2: mean, 3: three[top + 1 + x + y], 4: three[size + x - y]}
    for mode, expected in (modes | {7: left_down}).items():
        out = np.zeros((size, size), np.uint8)
        predict_block(pixels, size, mode, out)
        assert (out == expected).all(), mode


def filtered(line, qp):
    """p3 to q3 across an edge whose bS is 3 (8.7.2.3)."""
    _, p2, p1, p0, q0, q1, q2, _ = line.astype(int)
    alpha, beta, limit = int(ALPHA[qp]), int(BETA[qp]), int(CLIPPING[104 + qp])
    active = (abs(p0 - q0) < alpha) & (abs(p1 - p0) < beta) & (abs(q1 - q0) < beta)
    flat_p, flat_q, middle = active & (abs(p2 - p0) < beta), active & (abs(q2 - q0) < beta), (p0 + q0 + 1) >> 1
    most = (limit + flat_p.astype(int) + flat_q) * active
    delta = ((4 * (q0 - p0) + p1 - q1 + 4) >> 3).clip(-most, most)
    line[2] = p1 + flat_p * ((p2 + middle - 2 * p1) >> 1).clip(-limit, limit)
    line[5] = q1 + flat_q * ((q2 + middle - 2 * q1) >> 1).clip(-limit, limit)
    line[3], line[4] = (p0 + delta).clip(0, 255), (q0 - delta).clip(0, 255)


@pytest.mark.parametrize(("qp", "lowest"), [(24, 0), (36, 120), (51, 243)])
def test_the_loop_filter_inside_a_macroblock(qp, lowest):
    picture, frame = new_picture(1, 1), FrameStore(1, 1).grey
    picture.slices = as_records([Slice()])
    picture.macroblocks[:] = np.frombuffer(bytes(Macroblock(kind=INTRA_NXN, qp=qp)), Macroblock.dtype)
    frame.y[:] = lowest + samples((16, 16), False) % 13
    before, expected = frame.y.copy(), frame.y.copy()
    for lines, edge in itertools.product((expected.T, expected), (4, 8, 12)):
        filtered(lines[edge - 4 : edge + 4], qp)
    deblock_row(picture, frame, 0)
    assert (frame.y == expected).all() and (expected != before).any()


def test_code_tables_are_prefix_free():
    tables = [*zip(*cavlc_tables.COEFF_TOKEN.values(), strict=True)]
    tables += map(str.split, cavlc_tables.TOTAL_ZEROS + cavlc_tables.TOTAL_ZEROS_CHROMA_DC + cavlc_tables.RUN_BEFORE)
    tables += [codes for name, codes in vars(cabac_tables).items() if name.endswith("_BINS")]
    for table in tables:
        codes = sorted(filter(None, table))
        assert not any(second.startswith(first) for first, second in itertools.pairwise(codes)), table
    assert sorted(cavlc_tables.INTRA_PATTERNS) == sorted(cavlc_tables.INTER_PATTERNS) == list(range(48))


def test_header_fields_and_emulation_prevention():
    writer = HeaderWriter()
    writer.unsigned(0, 1, 6)
    writer.signed(-3, 2**20)
    assert writer.payload()[:2] == bytes([0b1_010_0011, 0b1_00111_00])
    reader = HeaderReader(writer.payload(), "test")
    assert [reader.unsigned() for _ in range(3)] + [reader.signed(), reader.signed()] == [0, 1, 6, -3, 2**20]
    assert not reader.has_more()
    payload = bytes([0, 0, 0, 0, 0, 1, 0, 0, 3, 0, 0, 4])
    assert nal_unit(1, 0, payload)[5:] == bytes([0, 0, 3, 0, 0, 3, 0, 1, 0, 0, 3, 3, 0, 0, 4])
    assert unescaped(nal_unit(1, 0, payload)[5:]) == payload
