"""Writes random but legal streams bit by bit, with the syntax that ordinary encoders leave out. FFmpeg judges them."""

import random
from dataclasses import dataclass, field

from halfpel.stages.mpeg.syntax import tables
from halfpel.stages.mpeg.syntax.tables import BACKWARD, FORWARD, INTRA, PATTERN, QUANT

TOP, BOTTOM, FRAME = 1, 2, 3


@dataclass
class Stream:
    """`order` lists each frame's type and temporal_reference, in coding order."""

    seed: int = 0
    width: int = 96
    height: int = 96
    mpeg2: bool = True
    chroma_422: bool = False
    progressive: bool = False
    order: tuple = (("I", 0), ("P", 1), ("P", 4), ("B", 2), ("B", 3), ("I", 6), ("B", 5), ("P", 7))
    fields: float = 0.5
    """The share of frames that are coded as two field pictures."""
    keeps_field_order: bool = False
    pulldown: bool = False
    padding: int = 0
    """Zero bytes after each slice."""
    dc_only: bool = False
    """Writes D pictures as the I pictures that look the same."""
    bits: list = field(default_factory=list)

    def put(self, *fields):
        for item in fields:
            if isinstance(item, str):
                self.bits.append(item.replace(" ", ""))
            elif item[1]:
                self.bits.append(f"{item[0] % (1 << item[1]):0{item[1]}b}")

    def start(self, code):
        self.bits = ["".join(self.bits)]
        self.put("0" * (-len(self.bits[0]) % 8), (0x100 | code, 32))

    def data(self):
        self.chance = random.Random(self.seed)
        self.bits = []
        self.sequence()
        for type, reference in self.order:
            self.top_first = self.chance.getrandbits(1) | self.keeps_field_order
            as_fields = self.mpeg2 and not self.progressive and self.chance.random() < self.fields
            for structure in ((TOP, BOTTOM) if self.top_first else (BOTTOM, TOP)) if as_fields else (FRAME,):
                self.picture(type, reference, structure)
        self.start(0xB7)
        text = "".join(self.bits)
        return int(text, 2).to_bytes(len(text) // 8)

    def matrix(self, odds=0.5):
        loaded = self.chance.random() < odds
        self.put((loaded, 1), *([(8, 8), *((self.chance.randint(8, 24), 8) for _ in range(63))] * loaded))

    def sequence(self):
        self.start(0xB3)
        self.put((self.width, 12), (self.height, 12), (1, 4), (4, 4), (20000, 18), "1", (100, 10), "0")
        self.matrix()
        self.matrix()
        if self.mpeg2:
            self.start(0xB5)
            self.put((1, 4), (0x85 if self.chroma_422 else 0x48, 8), (self.progressive, 1), (1 + self.chroma_422, 2))
            self.put((self.width >> 12, 2), (self.height >> 12, 2), (0, 12), "1", (0, 16))
        self.start(0xB2)
        self.put((0x68616C66, 32))
        self.start(0xB8)
        self.put((0, 12), "1", (0, 12), "10")

    def picture(self, type, reference, structure):
        chance, flag = self.chance, lambda: self.mpeg2 and self.chance.getrandbits(1)
        self.type, self.structure = type, structure
        self.f_codes = [chance.randint(1, 3) for _ in range(4)]
        self.full_pel = [not self.mpeg2 and chance.getrandbits(1) for _ in range(2)]
        self.simple = structure == FRAME and (self.progressive or not self.mpeg2 or chance.random() < 0.2)
        self.concealment, self.table_one, self.precision = flag(), flag(), chance.randrange(4) * self.mpeg2
        self.start(0)
        self.put((reference, 10), (1 if self.dc_only else " IPBD".index(type), 3), (0xFFFF, 16))
        for direction in range({"P": 1, "B": 2}.get(type, 0)):
            if not self.mpeg2:
                self.f_codes[2 * direction + 1] = self.f_codes[2 * direction]
            self.put((7 if self.mpeg2 else self.full_pel[direction] << 3 | self.f_codes[2 * direction], 4))
        self.put("0" if self.mpeg2 else "1 01010101 0")  # extra_information_picture
        if self.mpeg2:
            repeats = self.pulldown and structure == FRAME and flag()
            first = structure == FRAME and self.top_first and (repeats or not self.progressive)
            self.top_first = first if structure == FRAME else self.top_first
            self.start(0xB5)
            self.put((8, 4), *((code, 4) for code in self.f_codes), (self.precision, 2), (structure, 2), (first, 1))
            self.put((self.simple, 1), (self.concealment, 1), (flag(), 1), (self.table_one, 1), (flag(), 1))
            self.put((repeats, 1), "0", (self.progressive or repeats, 1), "0")
            if flag():
                self.start(0xB5)
                self.put((3, 4))
                for index in range(4):
                    self.matrix(0.5 * (index < 2 or self.chroma_422))
        self.slices()

    def slices(self):
        self.columns = -(-self.width // 16)
        self.rows = -(-self.height // 16) if self.progressive or not self.mpeg2 else 2 * -(-self.height // 32)
        self.rows >>= self.structure != FRAME
        address, count = 0, self.rows * self.columns
        while address < count:
            row = address // self.columns
            end = min(address + self.chance.randint(1, 60), (row + 1) * self.columns if self.mpeg2 else count)
            is_tall = self.mpeg2 and self.height > 2800
            self.start(1 + (row & 127 if is_tall else row))
            self.put((row >> 7, 3 * is_tall), (self.chance.randint(1, 6), 5))
            self.put(self.chance.choice(("0", "1 1 0000000 0" if self.mpeg2 else "1 10101010 0")))
            self.slice(address, end, row * self.columns - 1)
            self.put("0" * 8 * self.padding)
            address = end

    def slice(self, first, end, last):
        self.predictors, self.dc, self.can_skip = [0] * 8, [128 << self.precision] * 3, False
        for address in range(first, end):
            if first < address < end - 1 and self.can_skip and self.chance.random() < 0.3:
                self.dc = [128 << self.precision] * 3
                self.predictors = [0] * 8 if self.type == "P" else self.predictors
                self.can_skip = self.type == "P"  # in a B picture the vector might lead out of the picture
                continue
            increment, last = address - last, address
            self.put(tables.ADDRESS_INCREMENT[tables.MACROBLOCK_STUFFING] * (not self.mpeg2 and address % 7 == 0))
            self.put(tables.ADDRESS_INCREMENT[tables.MACROBLOCK_ESCAPE] * ((increment - 1) // 33))
            self.put(tables.ADDRESS_INCREMENT[(increment - 1) % 33 + 1])
            self.macroblock(*divmod(address, self.columns))

    def macroblock(self, row, column):
        chance, frame = self.chance, self.structure == FRAME
        flags, code = chance.choice(list(tables.MACROBLOCK_TYPES["IPBD".index(self.type)].items()))
        self.put(code)
        inside = 0 < row < self.rows - 1 and 0 < column < self.columns - 2
        motion = 2 if frame else 1
        if not self.simple and flags & (FORWARD | BACKWARD):
            motion = chance.choice((1, 2, 3) if self.type == "P" and inside else (1, 2))
            self.put((motion, 2))
        if frame and not self.simple and flags & (INTRA | PATTERN):
            self.put((chance.getrandbits(1), 1))
        if flags & QUANT:
            self.put((chance.randint(1, 6), 5))
        sent = FORWARD if flags & INTRA and self.concealment else flags & (FORWARD | BACKWARD)
        for direction in range(2):
            if sent & FORWARD << direction:
                self.vectors(direction, motion, reach=4 * inside)
        self.put("1" * bool(flags & INTRA and self.concealment))
        if not sent:
            self.predictors = [0] * 8
        is_whole = motion == (2 if frame else 1)
        repeatable = (
            not flags & INTRA and is_whole and frame and inside and not any(self.full_pel)
        )  # FFmpeg halves those
        self.can_skip = self.type == "P" or (self.type == "B" and repeatable)
        blocks = 8 if self.chroma_422 else 6
        if flags & INTRA:
            for block in range(blocks):
                self.intra_block(0 if block < 4 else 1 + block % 2)
            self.put("1" * (self.type == "D" and not self.dc_only))
            return
        self.dc = [128 << self.precision] * 3
        if flags & PATTERN:
            pattern = chance.randrange(1, 1 << blocks)
            self.put(tables.CODED_BLOCK_PATTERN[pattern >> (blocks - 6)], (pattern, blocks - 6))
            for _ in range(pattern.bit_count()):
                self.coefficients(tables.COEFFICIENTS_ZERO, -1)

    def vectors(self, direction, motion, reach):
        frame, dual_prime = self.structure == FRAME, motion == 3
        count = 2 if motion == (1 if frame else 2) else 1
        for number in range(count):
            if not dual_prime and (count == 2 or not frame):
                self.put((self.chance.getrandbits(1), 1))
            for axis in range(2):
                slot, r_size = 4 * number + 2 * direction + axis, self.f_codes[2 * direction + axis] - 1
                shift = axis and frame and motion != 2
                vector = self.chance.randint(-reach, reach)
                delta = vector - (self.predictors[slot] >> shift)
                delta = (delta + (16 << r_size)) % (32 << r_size) - (16 << r_size)
                self.put(tables.MOTION_CODE[((abs(delta) - 1) >> r_size) + 1])
                if delta:
                    self.put((delta < 0, 1), (abs(delta) - 1, r_size))
                if dual_prime:
                    self.put(self.chance.choice(("0", "10", "11")))
                self.predictors[slot] = vector << shift
                if count == 1:
                    self.predictors[slot + 4] = vector << shift

    def intra_block(self, component):
        dc = self.chance.randrange(40 << self.precision, 216 << self.precision)
        difference, self.dc[component] = dc - self.dc[component], dc
        size = abs(difference).bit_length()
        self.put((tables.DC_SIZE_CHROMA if component else tables.DC_SIZE_LUMA)[size])
        self.put((difference - (difference < 0), size))
        if self.dc_only:
            self.put(tables.COEFFICIENTS_ZERO[tables.END_OF_BLOCK])
        elif self.type != "D":
            self.coefficients(tables.COEFFICIENTS_ONE if self.table_one else tables.COEFFICIENTS_ZERO, 0)

    def coefficients(self, codes, index):
        chance, pairs = self.chance, [pair for pair in codes if pair[1]]
        for _ in range(chance.randint(index < 0, 3)):
            run, level = chance.choice(pairs) if chance.random() < 0.8 else (chance.randrange(40), chance.randint(1, 9))
            if index + run >= 63:
                break
            sign = chance.getrandbits(1)
            if (run, level) in codes:
                self.put("1" if (index, run, level) == (-1, 0, 1) else codes[run, level], (sign, 1))
            else:
                self.put(codes[tables.ESCAPE], (run, 6), (-level if sign else level, 12 if self.mpeg2 else 8))
            index += run + 1
        self.put(codes[tables.END_OF_BLOCK])
