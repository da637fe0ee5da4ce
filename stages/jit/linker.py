"""Links a kernel's object file into this process, on x86-64 Linux.

LLVM can do that too, and does on other systems. But importing it takes a tenth of a short job, and a kernel needs
little: its sections laid side by side, and three kinds of relocation (System V ABI for AMD64, 4.4).
"""

import ctypes
import mmap
import sys
from struct import Struct as Packing
from typing import NamedTuple

_IDENTITY = Packing("<4sB13xH")
_HEADER = Packing("<40xQ12xH")
"""Where the table of sections is, and how many it has."""
_SECTION, _SYMBOL, _RELOCATION = Packing("<4xIQ8xQQIIQ8x"), Packing("<I2xHQ8x"), Packing("<QIIq")
_ABSOLUTE, _RELATIVE = Packing("<Q"), Packing("<i")

ELFCLASS64, EM_X86_64 = 2, 62
SHT_PROGBITS, SHT_SYMTAB, SHT_RELA, SHT_X86_64_UNWIND = 1, 2, 4, 0x70000001
SHF_ALLOC = 2
SHN_UNDEF = 0
R_X86_64_64, R_X86_64_PC32, R_X86_64_PLT32 = 1, 2, 4

_JUMP = bytes.fromhex("ff2500000000")
"""To the address that follows it. The C library may lie further off than a call can reach."""

_process = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" else None


class UnusualObjectError(Exception):
    """The object file needs more than this linker does."""


class _Section(NamedTuple):
    type: int
    flags: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int

    def content(self, code: bytes) -> bytes:
        return code[self.offset : self.offset + self.size]


def takes(code: bytes) -> bool:
    return sys.platform == "linux" and _IDENTITY.unpack_from(code) == (b"\x7fELF", ELFCLASS64, EM_X86_64)


def link(code: bytes, entry: str) -> int:
    """The address of `entry`. The memory is never freed, since a thread may still be in it when Python exits."""
    table, count = _HEADER.unpack_from(code)
    sections = [_Section(*row) for row in _SECTION.iter_unpack(code[table : table + count * _SECTION.size])]
    image = bytearray()
    starts = _lay_out(code, sections, image)
    names, places = _symbols(code, sections, starts, image)
    memory = mmap.mmap(-1, len(image), flags=mmap.MAP_PRIVATE)
    base = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    for section in sections:
        if section.type == SHT_RELA and section.info in starts:
            _relocate(section.content(code), starts[section.info], places, image, base)
    memory.write(image)
    _make_executable(base, len(image))
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(memory))
    return base + places[names.index(entry)]


def _lay_out(code: bytes, sections: list[_Section], image: bytearray) -> dict[int, int]:
    """Appends code and constants to the image, and returns where each section starts. Nothing unwinds a kernel."""
    starts = {}
    for number, section in enumerate(sections):
        if section.flags & SHF_ALLOC and section.type != SHT_X86_64_UNWIND:
            if section.type != SHT_PROGBITS:
                raise UnusualObjectError(f"a section of type {section.type}")
            image += bytes(-len(image) % max(section.alignment, 1))
            starts[number] = len(image)
            image += section.content(code)
    return starts


def _symbols(
    code: bytes, sections: list[_Section], starts: dict[int, int], image: bytearray
) -> tuple[list[str], dict[int, int]]:
    """Their names, and their places in the image. A function of the C library gets a jump there."""
    table = next(section for section in sections if section.type == SHT_SYMTAB)
    strings = sections[table.link].content(code)
    names, places = [], {}
    for number, (name_at, section, value) in enumerate(_SYMBOL.iter_unpack(table.content(code))):
        names.append(name := strings[name_at : strings.index(0, name_at)].decode())
        if section in starts:
            places[number] = starts[section] + value
        elif section == SHN_UNDEF and name:
            if (function := getattr(_process, name, None)) is None:
                raise UnusualObjectError(f"a call of {name}")
            places[number] = len(image)
            image += _JUMP + bytes(function)
    return names, places


def _relocate(relocations: bytes, start: int, places: dict[int, int], image: bytearray, base: int) -> None:
    for offset, kind, symbol, addend in _RELOCATION.iter_unpack(relocations):
        if symbol not in places or kind not in (R_X86_64_64, R_X86_64_PC32, R_X86_64_PLT32):
            raise UnusualObjectError(f"a relocation of type {kind}")
        at, target = start + offset, places[symbol] + addend
        if kind == R_X86_64_64:
            _ABSOLUTE.pack_into(image, at, base + target)
        else:
            _RELATIVE.pack_into(image, at, target - at)


def _make_executable(base: int, size: int) -> None:
    """And read-only: a kernel has no variables outside its stack."""
    assert _process is not None
    if _process.mprotect(ctypes.c_void_p(base), ctypes.c_size_t(size), mmap.PROT_READ | mmap.PROT_EXEC):
        raise OSError(ctypes.get_errno(), "this system lets no kernel's code be run")
