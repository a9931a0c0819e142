"""Numbers hashed from what they stand for, so that they do not depend on what else has been numbered."""

import hashlib
from collections.abc import Container
from functools import lru_cache

from stackweave.errors import InputError


@lru_cache(1 << 16)
def digest(text: str) -> int:
    """64 bits that are the same in every process."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())


def hashed(meaning: str, numbers: range, taken: Container[int]) -> int:
    """The number that this text hashes to, or the next one that is free."""
    first = digest(meaning)
    for offset in range(len(numbers)):
        if (number := numbers[(first + offset) % len(numbers)]) not in taken:
            return number
    raise exhausted(numbers)


def exhausted(numbers: range) -> InputError:
    return InputError(f"a switch would need more than {len(numbers):,} labels of one kind; lower max_stack")
