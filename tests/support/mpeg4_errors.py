"""Our MPEG-4 decoder beside FFmpeg's, on the same streams with the same bit errors.

    python tests/support/mpeg4_errors.py CLIP...

FFmpeg is told where each picture starts and when it is shown, as a container would tell it. We get only the bits.
"""

import sys
from fractions import Fraction
from itertools import accumulate, pairwise

import av
import judge
import numpy as np
from mpeg4_streams import VOP, by_ffmpeg, ours, rewritten, with_bit_errors

PACKET_BITS = 700


def by_ffmpegs_decoder(units):
    """A picture for each unit. Where it gives none, or one of another size, the one before stays."""
    decoder, shown = av.CodecContext.create("mpeg4", "r"), {}
    decoder.thread_count = 1
    for number, unit in enumerate(units):
        packet = av.Packet(unit)
        packet.pts, packet.time_base = number, Fraction(1, 25)
        try:
            shown |= {frame.pts: judge.planes(frame) for frame in decoder.decode(packet)}
        except av.FFmpegError:
            continue
    pictures = [shown[min(shown)]]
    for number in range(len(units)):
        picture = shown.get(number, pictures[-1])
        pictures.append(picture if picture[0].shape == pictures[0][0].shape else pictures[-1])
    return pictures[1:]


def quality(source, pictures):
    """The mean of the frames' luma PSNR. If frames are missing, the last one stays."""
    pictures = (pictures + pictures[-1:] * len(source))[: len(source)]
    return float(np.mean([judge.psnr(a[0], b[0]) for a, b in zip(source, pictures, strict=True)]))


def compare(source, units, rate, seed):
    """Our quality, FFmpeg's, and our frame count. The first headers are spared, as if a session had described them."""
    hit = with_bit_errors(b"".join(units), rate, seed, spared=units[0].index(VOP))
    pieces = [hit[start:end] for start, end in pairwise(accumulate(map(len, units), initial=0))]
    pictures = ours(hit, strict=False)
    return quality(source, pictures), quality(source, by_ffmpegs_decoder(pieces)), len(pictures)


def main(clips, frames=60, seeds=8):
    print("clip, tools, kB, intact dB, ours, FFmpeg's, seeds that we win, seeds with all frames")
    for clip in clips:
        decoded = judge.decode_frames(clip, limit=frames, strict=False)
        source = [judge.planes(frame.reformat(352, 288, "yuv420p")) for frame in decoded]
        stream = by_ffmpeg(source, q=6, g=30, flags="+mv4")
        for tools in "packets", "partitions", "rvlc":
            units = rewritten(stream, PACKET_BITS, resilience=tools)
            mine, theirs, counts = np.transpose([compare(source, units, 1e-4, seed) for seed in range(seeds)])
            intact = quality(source, ours(b"".join(units)))
            figures = f"{sum(map(len, units)) / 1000:.0f} {intact:.2f} {mine.mean():.2f} {theirs.mean():.2f}"
            print(clip.rpartition("/")[2], tools, figures, (mine > theirs).sum(), (counts == len(source)).sum())


if __name__ == "__main__":
    main(sys.argv[1:])
