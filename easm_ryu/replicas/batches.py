"""Splits records into batches that fit a sync message."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

BATCH_BYTES = 1 << 20

T = TypeVar("T")


def batches(records: Iterable[T], size_of: Callable[[T], int]) -> Iterator[tuple[T, ...]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += size_of(record)
        if size >= BATCH_BYTES:
            yield tuple(batch)
            batch, size = [], 0
    if batch:
        yield tuple(batch)
