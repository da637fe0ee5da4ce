"""Which pictures are references: picture order (8.2.1), reference lists (8.2.4) and marking (8.2.5).

No pixels are kept here, only the slots that hold them. The encoder uses this too, so its lists are those that a decoder
builds.
"""

from halfpel.stages.h264.references.entries import Entry, Field, Reference
from halfpel.stages.h264.references.marking import References, most_frames

__all__ = ["Entry", "Field", "Reference", "References", "most_frames"]
