"""Numbers that depend on a meaning, and not on what else has been numbered."""

import hashlib
from collections.abc import Container

from stackweave.errors import InputError


def hashed(meaning: str, numbers: range, taken: Container[int]) -> int:
    """The number that this text hashes to, or the next one that is free."""
    first = int.from_bytes(hashlib.blake2b(meaning.encode(), digest_size=8).digest())
    for offset in range(len(numbers)):
        if (number := numbers[(first + offset) % len(numbers)]) not in taken:
            return number
    raise InputError(f"a switch would need more than {len(numbers):,} labels of one kind; lower max_stack")
