"""Valid H.264 streams of random choices, for what no encoder at hand will write: fields, their marking, and more.

It knows the syntax and which references there are, but predicts nothing. So it shares no arithmetic with a decoder.
Intra macroblocks are PCM, and inter ones have no residual.
"""

import random
from dataclasses import dataclass, field

from halfpel.stages.h264.syntax.nal import IDR_SLICE, PICTURE_SET, SEQUENCE_SET, SLICE, HeaderWriter, nal_unit

P, B, I = 0, 1, 2  # noqa: E741
BOTH = None
"""In place of a parity."""
# The lists of each part, by mb_type from 1; and the lists and the number of parts, by sub_mb_type.
PAIRS = [(1, 1), (2, 2), (1, 2), (2, 1), (1, 3), (2, 3), (3, 1), (3, 2), (3, 3)]
B_PARTS = [(), (1,), (2,), (3,), *[pair for pair in PAIRS for _ in range(2)]]
P_SUBS = [(1, 1), (1, 2), (1, 2), (1, 4)]
B_SUBS = [(0, 0), (1, 1), (2, 1), (3, 1), *[(lists, 2) for lists in (1, 1, 2, 2, 3, 3)], (1, 4), (2, 4), (3, 4)]


@dataclass(eq=False)
class Stored:
    frame_num: int
    short: set = field(default_factory=set)
    long: set = field(default_factory=set)
    """The parities that are marked so."""
    index: int | None = None


@dataclass
class Stream:
    """`units` has the NAL units of each picture, and `headers` the parameter sets."""

    seed: int
    frames: int = 14
    columns: int = 3
    rows: int = 4
    fields: float = 0.5
    """The share of frames that are coded as two fields."""
    mbaff: bool = False
    chroma: int = 1
    depths: tuple = (8, 8)
    temporal: bool = False
    """Temporal direct. Then every reference stays, and is in every list."""
    marks: bool = False
    """Memory management operations, and long-term references."""
    bipred: int = 0
    order_type: int = 0
    lone: tuple = ()
    """The frames, in coding order, whose second field is left out."""
    bottom_first: bool = False

    def __post_init__(self):
        self.chance, self.stored, self.units = random.Random(self.seed), [], []
        self.most = 16 if self.temporal else self.chance.randint(2, 5)
        self.frame_nums = 64 if self.marks or self.temporal else 16
        self.is_progressive = not (self.fields or self.mbaff)
        self.headers, self.frame_num, self.origin, self.long_limit = self.parameter_sets(), 0, 0, 0
        shown = coded = 0
        while shown < self.frames:
            run = 0 if shown == 0 or self.order_type == 2 else min(self.chance.randrange(3), self.frames - shown - 1)
            for number in [shown + run, *range(shown, shown + run)]:
                self.frame(number, I if shown == 0 else P if number == shown + run else B, coded in self.lone)
                coded += 1
            shown += run + 1

    def data(self):
        return self.headers + b"".join(unit for picture in self.units for unit in picture)

    def parameter_sets(self):
        sequence, picture = HeaderWriter(), HeaderWriter()
        sequence.write((122 << 16) | 30, 24)
        sequence.unsigned(0, self.chroma, self.depths[0] - 8, self.depths[1] - 8)
        sequence.flags(False, False)
        sequence.unsigned(self.frame_nums.bit_length() - 5, self.order_type)
        if self.order_type == 0:
            sequence.unsigned(2)
        elif self.order_type == 1:
            sequence.flags(False)
            sequence.signed(-3, 5)  # for a picture that is no reference, and for a bottom field
            sequence.unsigned(0)
        sequence.unsigned(self.most)
        sequence.flags(False)
        sequence.unsigned(self.columns - 1, self.rows // (2 - self.is_progressive) - 1)
        sequence.flags(self.is_progressive, *[self.mbaff] * (not self.is_progressive), True, False, True)
        sequence.flags(*[False] * 8, True, True)  # a VUI that says only how far frames are reordered
        sequence.unsigned(0, 0, 13, 11, 1, 16)
        picture.unsigned(0, 0)
        picture.flags(False, True)
        picture.unsigned(0, 0, 0)
        picture.flags(self.bipred == 1)
        picture.write(self.bipred, 2)
        picture.signed(0, 0, self.chance.randint(-6, 6))
        picture.flags(True, False, False)
        return nal_unit(SEQUENCE_SET, 3, sequence.payload()) + nal_unit(PICTURE_SET, 3, picture.payload())

    def frame(self, number, type, is_lone):
        chance, first = self.chance, int(self.bottom_first)
        is_reference = type != B or (chance.random() < 0.4 and not self.temporal)
        parities = [first] if is_lone else [first, 1 - first] if chance.random() < self.fields else [BOTH]
        # FFmpeg leaves a picture its old count when it unmarks all others, which would matter to B pictures.
        restarts = self.marks and self.order_type == 2 and type == P and parities == [BOTH] and chance.random() < 0.2
        order, current = 4 * number - self.origin, Stored(self.frame_num)
        orders = [order + 2 * first, order + 2 - 2 * first]
        for parity in parities:
            is_idr = type == I and parity == parities[0]
            marking = self.choose_marking(current, parity, is_idr, restarts) if is_reference else None
            step = 1 if parity is not BOTH or self.mbaff else 2
            cuts = sorted(
                {0, *(chance.randrange(self.columns * self.rows * step // 2) for _ in range(chance.randrange(3)))}
            )
            ends = [*cuts[1:], self.columns * self.rows * step // 2]
            kind = I if is_idr or not self.references(parity) else P if type == I else type
            lists = self.choose_lists(kind, parity)
            picture = kind, parity, orders, is_idr, marking, lists
            self.units.append([self.slice(picture, start, end) for start, end in zip(cuts, ends, strict=True)])
            if is_reference:
                self.stored = self.marked
        self.origin += order * restarts
        self.frame_num = (self.frame_num * (not restarts) + is_reference) % self.frame_nums

    def references(self, parity, stored=None):
        """Each as whether it is a long-term one, its picture number, its frame, and its parities."""
        found = []
        for frame in self.stored if stored is None else stored:
            wrapped = frame.frame_num - self.frame_nums * (frame.frame_num > self.frame_num)
            for is_long, parities, key in (False, frame.short, wrapped), (True, frame.long, frame.index):
                if parity is not BOTH:
                    found += [(is_long, 2 * key + (each == parity), frame, {each}) for each in sorted(parities)]
                elif len(parities) == 2:
                    found.append((is_long, key, frame, {0, 1}))
        return found

    def own_number(self, parity):
        return self.frame_num if parity is BOTH else 2 * self.frame_num + 1

    def choose_marking(self, current, parity, is_idr, restarts):
        """The operations, if there are any. `marked` is what is stored after them."""
        stored = self.marked = [Stored(each.frame_num, {*each.short}, {*each.long}, each.index) for each in self.stored]
        parities = {0, 1} if parity is BOTH else {parity}
        if current.short:  # a second field
            stored[-1].short.update(parities)
            return []
        operations = []
        if restarts:
            stored.clear()
            operations, current.frame_num, self.long_limit = [(5,)], 0, 0
        elif self.marks and not is_idr and self.chance.random() < 0.6:
            operations = self.operations(stored, current, parity)
        if not operations and len(stored) == self.most:
            stored.remove(next(frame for frame in stored if frame.short))
        (current.short if current.index is None else current.long).update(parities)
        stored.append(current)
        return operations

    def operations(self, stored, current, parity):
        chance, own, operations = self.chance, self.own_number(parity), []
        whole = [frame for frame in stored if len(frame.short) == 2]
        doomed = chance.sample(stored, 1) if len(stored) == self.most or chance.random() < 0.3 else []
        entries = self.references(parity, doomed)
        if doomed and not entries:  # a frame cannot name a lone field
            return []
        if len(stored) < self.most and self.fields == 1 and entries and not entries[0][0]:
            entries = chance.sample(entries, 1)  # only among fields, since FFmpeg lists half a frame as a frame
        for is_long, number, frame, parities in entries if len(stored) > 1 else ():
            operations.append((2, number) if is_long else (1, own - number - 1))
            (frame.long if is_long else frame.short).difference_update(parities)
        stored[:] = [frame for frame in stored if frame.short or frame.long]
        # FFmpeg forgets a first field when the second marks itself as long-term too, so only frames do that.
        frames = [each for each in whole if len(each.short) == 2] + [current] * (parity is BOTH)
        if frames and chance.random() < 0.6 and not any(each.long for each in stored):  # one leaves the window room
            frame = chance.choice(frames)
            operations += [(4, 3)] * (not self.long_limit)
            self.long_limit, frame.index = 3, chance.randrange(3)
            if frame is current:
                return [*operations, (6, frame.index)]
            operations += [(3, own - number - 1, frame.index) for _, number, *_ in self.references(parity, [frame])]
            frame.short, frame.long = set(), frame.short
        return operations

    def choose_lists(self, kind, parity):
        """The length of each, and its modifications. All slices of a picture have the same."""
        known, lists = self.references(parity), []
        span = self.frame_nums * (1 if parity is BOTH else 2)
        for _ in range((1, 2, 0)[kind]):
            count, steps, last = (
                len(known) if self.temporal else self.chance.randint(1, len(known)),
                [],
                self.own_number(parity),
            )
            for is_long, number, *_ in self.chance.sample(
                known, self.chance.choice((0, self.chance.randint(0, count)))
            ):
                steps.append(
                    (2, number)
                    if is_long
                    else self.chance.choice([(0, (last - number - 1) % span), (1, (number - last - 1) % span)])
                )
                last = last if is_long else number
            lists.append((count, steps))
        return lists

    def slice(self, picture, start, end):
        (kind, parity, orders, is_idr, marking, lists), out, chance = picture, HeaderWriter(), self.chance
        out.unsigned(start, kind, 0)
        out.write(self.frame_num, self.frame_nums.bit_length() - 1)
        if not self.is_progressive:
            out.flags(parity is not BOTH, *[parity] * (parity is not BOTH))
        if is_idr:
            out.unsigned(0)
        if self.order_type == 0:
            out.write(orders[parity or 0] % 64, 6)
            out.signed(*[orders[1] - orders[0]] * (parity is BOTH))
        elif self.order_type == 1:
            out.signed(orders[parity or 0] + 3 * (marking is None) - 5 * (parity == 1))
            out.signed(*[orders[1] - orders[0] - 5] * (parity is BOTH))
        if kind != I:
            self.write_lists(out, kind, lists)
        if marking is not None:
            out.flags(*([False, False] if is_idr else [marking]))
            out.unsigned(*[value for operation in marking for value in operation], *[0] * bool(marking))
        out.signed(chance.randint(0, 25))
        # FFmpeg filters beside deep PCM as if its QP were below 0, so those streams go unfiltered.
        out.unsigned(mode := chance.choice((0, 0, 1, 2)) if self.depths == (8, 8) else 1)
        out.signed(*[chance.randint(-3, 6) for _ in range(2 * (mode != 1))])
        self.write_macroblocks(out, kind, end - start, [count for count, _ in lists], self.mbaff and parity is BOTH)
        return nal_unit(IDR_SLICE if is_idr else SLICE, int(marking is not None), out.payload())

    def write_lists(self, out, kind, lists):
        out.flags(*[not self.temporal] * (kind == B), True)
        out.unsigned(*[count - 1 for count, _ in lists])
        for _, steps in lists:
            out.flags(steps)
            out.unsigned(*[value for step in steps for value in step], *[3] * bool(steps))
        if self.bipred == 1:
            shifts = [self.chance.randint(2, 5) for _ in range(1 + bool(self.chroma))]
            out.unsigned(*shifts)
            for _ in range(sum(count for count, _ in lists)):
                for planes, shift in enumerate(shifts, 1):
                    out.flags(is_sent := self.chance.random() < 0.6)
                    for _ in range(planes * is_sent):
                        out.signed((1 << shift) + self.chance.randint(-1, 1), self.chance.randint(-5, 5))

    def write_macroblocks(self, out, kind, count, lengths, is_mbaff):
        run = 0
        for _ in range(count):
            is_field, is_said = is_mbaff and self.chance.random() < 0.5, not is_mbaff
            for _ in range(1 + is_mbaff):
                if kind != I and self.chance.random() < 0.35:
                    run += 1
                    continue
                out.unsigned(*[run] * (kind != I))
                out.flags(*[is_field] * (not is_said))
                run, is_said = 0, True
                if kind == I or self.chance.random() < 0.08:
                    self.write_pcm(out, (30, 48, 25)[kind])
                else:
                    self.write_motion(out, kind, [length << is_field for length in lengths])
        out.unsigned(*[run] * bool(run))

    def write_pcm(self, out, type):
        out.unsigned(type)
        out.write(0, -out.length % 8)
        for count, depth in (256, self.depths[0]), (128 * self.chroma, self.depths[1]):
            level, samples = self.chance.randint(100, 130) << (depth - 8), 0
            for noise in self.chance.randbytes(count):
                samples = (samples << depth) | (level + (noise >> (12 - depth)))
            out.write(samples, count * depth)

    def write_motion(self, out, kind, lengths):
        chance = self.chance
        out.unsigned(type := chance.choice((0, 0, 22, 22, *range(23))) if kind == B else chance.randrange(5))
        if type >= (22 if kind == B else 3):
            table = B_SUBS if kind == B else P_SUBS
            out.unsigned(*(subs := [chance.choice((0, chance.randrange(len(table)))) for _ in range(4)]))
            parts = [table[sub] for sub in subs]
        else:
            parts = [(lists, 1) for lists in (B_PARTS[type] if kind == B else (1, 1)[: 1 + bool(type)])]
        for ref_list, length in enumerate([1] if (kind, type) == (P, 4) else lengths):
            for lists, _ in parts:
                if lists >> ref_list & 1 and length > 1:
                    index = chance.choice((0, chance.randrange(length)))
                    out.flags(not index) if length == 2 else out.unsigned(index)
        for ref_list in range(len(lengths)):
            count = sum(count for lists, count in parts if lists >> ref_list & 1)
            out.signed(*[chance.choice((0, 0, 1, -1, chance.randint(-20, 20))) for _ in range(2 * count)])
        out.unsigned(0)  # no block is coded


def of_any_kind(seed, **fixed):
    """A stream whose tools are chosen by its seed too."""
    chance = random.Random(-seed)
    options = {
        "fields": chance.choice((0, 0.5, 0.5, 1)),
        "mbaff": chance.random() < 0.5,
        "chroma": chance.choice((0, 1, 1, 2)),
        "depths": chance.choice(((8, 8), (8, 8), (9, 9), (10, 10))),
        "bipred": chance.randrange(3),
        "order_type": chance.choice((0, 0, 1, 2)),
        "bottom_first": chance.random() < 0.3,
        chance.choice(("temporal", "marks")): chance.random() < 0.8,
    }
    if options["bipred"] == 2 and options["depths"] == (10, 10):  # FFmpeg's SIMD overflows at the largest weights
        options["depths"] = 9, 9
    return Stream(seed, **{"frames": 8 if options.get("temporal") else 30, **options, **fixed})
