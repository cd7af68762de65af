"""Keys and values in one buffer, and the partitions of a column of keys."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from kafka.partitioner.default import murmur2

from streamer.core.events.texts import texts_of
from streamer.log.columns import Fields, total_size
from streamer.log.partitioner import partition_for, partitions_for

names = st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1), min_size=1)


@given(st.lists(st.none() | st.binary(), max_size=40), st.slices(40))
def test_fields_read_as_the_list_that_they_were_made_of(listed, rows):
    fields = Fields.of(listed * 3)
    assert list(fields) == [fields[index] for index in range(len(fields))] == listed * 3
    assert list(fields[rows]) == (listed * 3)[rows]
    assert total_size(fields) == total_size(listed * 3)


def test_lines_become_fields_without_their_newlines():
    assert list(Fields.of_lines(b"one\n\nthree\n")) == [b"one", b"", b"three"]
    assert list(Fields.of_lines(b"")) == []


@given(names, st.integers(1, 1000))
def test_products_go_where_the_librarys_partitioner_puts_them(products, count):
    expected = [(murmur2(product.encode()) & 0x7FFFFFFF) % count for product in products]
    assert [partition_for(product, count) for product in products] == expected
    assert np.array_equal(partitions_for(texts_of(products), count), expected)
