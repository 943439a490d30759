"""What can be told of a file's bytes before HDF5 parses them. HDF5 trusts what it reads, and may hang on damage.

From format 3 on, a file ends in a seal: a line with the SHA-256 of all that comes before it. The seal lies past the
end that HDF5 knows of, so other readers do not see it.
"""

import hashlib
import re
import struct

SEAL_MARK = b"gpusim-sha256:"
SEAL_SIZE = len(SEAL_MARK) + 64 + 1
END_FIELD = {0: 40, 1: 44, 2: 28, 3: 28}  # where each version of HDF5's superblock gives the end of the file
HEAP_MARK = b"GCOL\x01\0\0\0"  # starts a collection of strings
HEAP_HEADER = struct.Struct("<8sQ")  # the mark, and the collection's size
HEAP_ENTRY = struct.Struct("<H6xQ")  # a string's number, and its size


def seal_of(body: bytes | memoryview) -> bytes:
    return SEAL_MARK + hashlib.sha256(body).hexdigest().encode() + b"\n"


def _bytes_past_the_end(content: bytes) -> int:
    field = END_FIELD[content[8]]
    return len(content) - int.from_bytes(content[field : field + 8], "little")


def is_sealed(content: bytes) -> bool:
    """Raises ValueError if the seal is broken. The room that it takes shows a seal whose mark is lost."""
    body = memoryview(content)[:-SEAL_SIZE]
    seal = content[-SEAL_SIZE:]
    if seal == seal_of(body):
        return True
    if seal.startswith(SEAL_MARK):
        raise ValueError("it fails its checksum")
    if len(content) <= SEAL_SIZE or content[8] not in END_FIELD:
        raise ValueError("its start is lost")
    extra = _bytes_past_the_end(content)
    if extra < 0:
        raise ValueError("its end is missing")
    if 0 < extra <= SEAL_SIZE:
        raise ValueError("its checksum is lost")
    return False


def check_heaps(content: bytes) -> None:
    """HDF5 steps through a collection of strings by their sizes, and never gets past a zeroed stretch."""
    for mark in re.finditer(HEAP_MARK, content):
        _, heap_size = HEAP_HEADER.unpack_from(content, mark.start())
        at = mark.start() + HEAP_HEADER.size
        end = mark.start() + heap_size
        while at + HEAP_ENTRY.size <= end:
            number, size = HEAP_ENTRY.unpack_from(content, at)
            if number == 0:  # the free space, which comes last and counts its own header
                if at + size != end:
                    raise ValueError("its strings are broken")
                break
            at += HEAP_ENTRY.size + size + -size % 8
