"""A column of names as one NumPy array of UTF-8, which is moved about without touching an object for each.

No name ends in NUL, so NumPy's padding loses nothing. No name is empty, so an empty text stands for None.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Texts = NDArray[np.bytes_]


def no_texts(count: int) -> Texts:
    return np.zeros(count, "S1")


def texts_of(names: Sequence[Any]) -> Texts:
    """Raises TypeError for a name that is neither text nor None."""
    try:
        whole = "".join(names)
    except TypeError:
        return np.array([b"" if name is None else str.encode(name) for name in names], np.bytes_)
    width = max(map(len, names), default=0)
    if width and len(whole) == width * len(names) and whole.isascii():  # as ids mostly are
        return np.frombuffer(whole.encode(), f"S{width}")
    return np.array(list(map(str.encode, names)), np.bytes_)


def names_of(texts: Texts) -> list[str]:
    return list(map(bytes.decode, texts.tolist()))


def as_they_came(texts: Texts, is_numeric: NDArray[Any]) -> Sequence[Any]:
    """Each as text, or as an integer if it was given as one, or None if it is empty."""
    if not (given := np.count_nonzero(are_given(texts))):
        return [None] * len(texts)
    names = names_of(texts)
    if given == len(texts) and not np.count_nonzero(is_numeric):
        return names
    flags = is_numeric.tolist()
    return [(int(name) if flag else name) if name else None for name, flag in zip(names, flags, strict=True)]


def are_given(texts: Texts) -> NDArray[np.bool_]:
    return np.strings.str_len(texts) > 0


def keys_of(products: Texts, ids: Texts) -> Texts:
    """As `key_of` each pair. Where the id is empty, that leaves the product, as `account_key` does."""
    # NumPy would take a NUL at the end of a text for padding, so it is put in last.
    keys = np.strings.add(np.strings.add(products, b"?"), ids)
    keys.view(np.uint8)[np.arange(0, keys.nbytes, keys.itemsize) + np.strings.str_len(products)] = 0
    return keys
