from hypothesis import given
from hypothesis import strategies as st

from halfpel.stages.bits.byte_window import ByteWindow
from halfpel.stages.bits.reader import PADDING


@given(st.lists(st.tuples(st.sampled_from([0, 1, 700, 40_000, 200_000]), st.integers(0, 100_000)), max_size=12))
def test_what_is_still_needed_stays_at_its_offset_with_zeros_after_it(pieces):
    window, stream, needed_from = ByteWindow(), b"", 0
    for number, (size, unneeded) in enumerate(pieces):
        data = (bytes(range(1 + number, 252)) * 900)[:size]
        if not window.append(data):
            window.make_room(size, needed_from - window.offset)
            assert window.append(data)
        stream += data
        assert window.end == len(stream)
        assert window.between(needed_from, len(stream) + 5) == stream[needed_from:]
        assert window.memory[window.size : window.size + PADDING] == bytes(PADDING)
        needed_from = min(needed_from + unneeded, len(stream))


def test_memory_stays_small_if_little_is_needed():
    window = ByteWindow()
    for _ in range(5000):
        while not window.append(b"x" * 1000):
            window.make_room(1000, window.size - 10)
    assert window.end == 5_000_000 and len(window.memory) < 100_000
