"""Text files in the encodings that editors and instruments save."""

import codecs
import io
from typing import BinaryIO, TextIO


def decoded(file: BinaryIO) -> TextIO:
    """UTF-8, or else UTF-16 or UTF-32 as Windows writes them, with any kind of line ending.

    A letter from a legacy code page becomes U+FFFD, which does no harm in a comment.
    """
    head = file.read(4)
    file.seek(0)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in head[:2]:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    return io.TextIOWrapper(file, encoding, errors="replace")
