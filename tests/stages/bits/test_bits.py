"""Readers and writers against strings of ones and zeros."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfpel.stages.bits.codes import decoding_table, encoding_table
from halfpel.stages.bits.fields import FieldReader, pack_fields
from halfpel.stages.bits.reader import PADDING, Reader, read, read_code
from halfpel.stages.bits.start_codes import PREFIX, find_start_code
from halfpel.stages.bits.writer import Writer, align, write, write_code
from halfpel.stages.errors import StreamError
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import I32, I64

FIELDS = st.lists(st.integers(0, 56).flatmap(lambda n: st.tuples(st.integers(0, (1 << n) - 1), st.just(n))), min_size=1)
CODES = {0: "1", 1: "01", 2: "001 0", 3: "001 1", 4: "0001 01"}


@kernel
def write_all(writer: Writer, values: I64, widths: I64, count: int) -> None:
    for i in range(count):
        write(writer, values[i], widths[i])
    align(writer)


@kernel
def read_all(reader: Reader, values: I64, widths: I64, count: int) -> None:
    for i in range(count):
        values[i] = read(reader, widths[i])


@kernel
def through_codes(writer: Writer, reader: Reader, encoding: I32, decoding: I32, symbols: I64, count: int) -> int:
    for i in range(count):
        write_code(writer, encoding[symbols[i]])
    for i in range(count):
        symbols[i] = read_code(reader, decoding, 6)
    return read_code(reader, decoding, 6)


def as_bytes(bits):
    return np.packbits(np.array(list(bits), np.uint8)).tobytes()


@given(FIELDS)
def test_fields_are_written_and_read_highest_bit_first(fields):
    data = as_bytes("".join(f"{value:0{width}b}" for value, width in fields if width))
    values, widths = np.array(fields, np.int64).T.copy()
    writer = Writer(data=np.full(len(data) + 8, 0xAA, np.uint8))
    write_all(writer, values, widths, len(fields))
    assert writer.data[: writer.position // 8].tobytes() == pack_fields(*fields) == data

    found, in_python = np.empty_like(values), FieldReader(data, "header")
    read_all(Reader(data=np.frombuffer(data + bytes(PADDING), np.uint8)), found, widths, len(fields))
    assert found.tolist() == [in_python.read(width) for _, width in fields] == values.tolist()
    with pytest.raises(StreamError, match="the header is cut short"):
        in_python.read(8)


@given(st.lists(st.sampled_from(list(CODES))))
def test_codes_go_through_their_tables(symbols):
    data, found = np.zeros(len(symbols) + PADDING, np.uint8), np.array(symbols, np.int64)
    tables = encoding_table(CODES, 5), decoding_table(CODES, 6)
    assert through_codes(Writer(data=data), Reader(data=data), *tables, found, len(symbols)) == -1
    assert found.tolist() == symbols
    assert data.tobytes().startswith(as_bytes("".join(CODES[symbol] for symbol in symbols).replace(" ", "")))


@given(st.lists(st.sampled_from([b"\0", b"\1", b"\0\0", PREFIX, b"\xff" * 29]), max_size=12).map(b"".join))
def test_start_codes_are_found_wherever_they_lie(data):
    array = np.frombuffer(data, np.uint8)
    for start in range(len(data)):
        for end in (len(data), (start + len(data)) // 2 + 1):
            at = data.find(PREFIX, start, end - 1)
            assert find_start_code(array, start, end) == (end if at < 0 else at)
