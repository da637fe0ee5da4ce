"""Run-length coding, DPCM and Huffman coding, each there and back through real bytes."""

import numpy as np

from halfpel.stages.bits.codes import decoding_table, encoding_table
from halfpel.stages.bits.huffman import canonical_codes, code_lengths
from halfpel.stages.bits.reader import PADDING, Reader, read_code
from halfpel.stages.bits.writer import Writer, write_code
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import I32, U8
from halfpel.stages.study.findings import Column, Findings, Plot
from halfpel.stages.video.frame import Plane

LONGEST_CODE, LONGEST_RUN = 20, 256
HEADER = 4 + 256
"""Bytes: the number of symbols, and the length of each one's code."""
DOWN, ACROSS = 0, 1
PREDICTORS = {"previous pixel": (ACROSS,), "slope": (ACROSS, ACROSS), "plane": (ACROSS, DOWN)}
"""The error of each is a chain of differences: x - a; x - (2a - b); and x - (left + above - above left)."""


def lossless(luma: Plane) -> Findings:
    def row(name: str, streams: list[U8], coded: list[bytes], decoded: U8, header: int = HEADER) -> tuple[object, ...]:
        size, bits = sum(map(len, coded)), sum(entropy(stream) * stream.size for stream in streams)
        length = 8 * (size - header * len(coded))
        return name, bits / luma.size, length / luma.size, size, luma.size / size, np.array_equal(decoded, luma)

    values, runs = run_lengths(luma.ravel())
    plain, packed = [values.tobytes(), runs.tobytes()], [pack(values), pack(runs)]
    rows = [
        row("run-length", [values, runs], plain, expand_runs(*map(_array, plain)).reshape(luma.shape), header=0),
        row("run-length + Huffman", [values, runs], packed, expand_runs(*map(unpack, packed)).reshape(luma.shape)),
        row("Huffman", [luma], [data := pack(luma)], unpack(data).reshape(luma.shape)),
    ]
    histograms, pictures = {"pixels, less 128": _histogram(luma)}, {"The luma": luma}
    for name, axes in PREDICTORS.items():
        data = pack(errors := differences(luma, axes))
        rows.append(row(f"DPCM, {name} + Huffman", [errors], [data], sums(unpack(data).reshape(luma.shape), axes)))
        histograms[name] = _histogram(errors + 128)
        pictures[f"Prediction error: {name}"] = errors + 128
    return Findings(
        "lossless",
        "Lossless coding",
        "The middle frame's luma is coded, decoded and compared. With a and b the last two pixels, the slope predictor "
        "is 2a - b; the plane is left + above - above left. Entropy and code length are bits per pixel, and the bytes "
        "include the code tables.",
        [
            Column("method", "method"),
            Column("entropy", "entropy", ".3f"),
            Column("code_length", "code length", ".3f"),
            Column("bytes", "bytes", ","),
            Column("ratio", "ratio", ".2f"),
            Column("exact", "exact"),
        ],
        rows,
        Plot("symbol", "share of pixels", histograms, log_y=True),
        pictures,
    )


def entropy(symbols: U8) -> float:
    """Bits per symbol, if each is taken alone."""
    shares = np.bincount(symbols.ravel()) / symbols.size
    shares = shares[shares > 0]
    return float(np.sum(shares * np.log2(1 / shares)))


def run_lengths(samples: U8) -> tuple[U8, U8]:
    """Each run's value, and its length less one."""
    places = np.arange(len(samples))
    changes = np.concatenate([[True], samples[1:] != samples[:-1]])
    starts = np.flatnonzero((places - np.maximum.accumulate(places * changes)) % LONGEST_RUN == 0)
    return samples[starts], (np.diff(starts, append=len(samples)) - 1).astype(np.uint8)


def expand_runs(values: U8, runs: U8) -> U8:
    return np.repeat(values, runs.astype(int) + 1)


def differences(plane: Plane, axes: tuple[int, ...]) -> Plane:
    """Modulo 256, which loses nothing and keeps a symbol to a byte."""
    for axis in axes:
        plane = np.diff(plane, axis=axis, prepend=np.uint8(0))
    return plane


def sums(errors: Plane, axes: tuple[int, ...]) -> Plane:
    for axis in axes:
        errors = np.cumsum(errors, axis=axis, dtype=np.uint8)
    return errors


def pack(symbols: U8) -> bytes:
    """With a Huffman code that is built for these very symbols."""
    lengths = code_lengths(dict(enumerate(np.bincount(symbols.ravel()).tolist())), LONGEST_CODE)
    writer = Writer(data=np.zeros(symbols.size * LONGEST_CODE // 8 + 16, np.uint8))
    _write_symbols(writer, symbols.ravel(), symbols.size, encoding_table(canonical_codes(lengths), 256))
    header = symbols.size.to_bytes(4, "big") + bytes(lengths.get(symbol, 0) for symbol in range(256))
    return header + writer.data[: (writer.position + 7) // 8].tobytes()


def unpack(data: bytes) -> U8:
    """What `pack` was given. Only its own bytes may come here."""
    codes = canonical_codes({symbol: length for symbol, length in enumerate(data[4:HEADER]) if length})
    symbols = np.empty(int.from_bytes(data[:4], "big"), np.uint8)
    reader = Reader(data=_array(data[HEADER:] + bytes(PADDING)))
    _read_symbols(reader, symbols, symbols.size, decoding_table(codes, LONGEST_CODE))
    return symbols


@kernel
def _write_symbols(writer: Writer, symbols: U8, count: int, table: I32) -> None:
    for i in range(count):
        write_code(writer, table[symbols[i]])


@kernel
def _read_symbols(reader: Reader, symbols: U8, count: int, table: I32) -> None:
    for i in range(count):
        symbols[i] = read_code(reader, table, LONGEST_CODE)


def _array(data: bytes) -> U8:
    return np.frombuffer(data, np.uint8)


def _histogram(symbols: U8) -> list[tuple[float, float]]:
    counts = np.bincount(symbols.ravel()).tolist()
    return [(symbol - 128, count / symbols.size) for symbol, count in enumerate(counts) if count]
