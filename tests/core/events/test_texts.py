"""Names in columns."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from streamer.core.events.texts import as_they_came, keys_of, names_of, texts_of
from streamer.core.state.books import account_key

name = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1)


@given(st.lists(st.none() | name))
@example(["é", "ab"])
@example(["a", "abc", "ab"])
def test_names_come_back_as_they_went_in(names):
    assert as_they_came(texts_of(names), np.zeros(len(names), bool)) == names


@given(st.lists(st.tuples(name, st.none() | name), min_size=1))
def test_a_column_of_keys_has_each_pairs_key(pairs):
    products, segments = map(texts_of, zip(*pairs, strict=True))
    assert names_of(keys_of(products, segments)) == [account_key(*pair) for pair in pairs]
