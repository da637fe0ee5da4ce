"""The corpus's H.264 streams."""

import re

UNUSUAL = re.compile(r"MBAFF|field pictures|10-bit|4:2:2|slice groups")


def streams(corpus, *, plain=None):
    """Each one's path and MD5: all of them, or only those that are progressive 8-bit 4:2:0, or only the others."""
    rows = [line.split("\t") for line in (corpus / "h264" / "MANIFEST.tsv").read_text().splitlines()[1:]]
    found = [
        (corpus / "h264" / name, re.search(r"md5=(\w+)", reference)[1])
        for name, *_, description, reference in rows
        if plain != bool(UNUSUAL.search(description))
    ]
    assert found
    return found
