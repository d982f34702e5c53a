from easm_ryu.bounded import BoundedMap, TokenBucket


def test_the_entry_that_was_put_longest_ago_makes_way():
    table = BoundedMap(2)
    assert [table.put(key, key.upper()) for key in "abac"] == [None, None, None, "B"]
    assert list(table) == ["a", "c"]


def test_a_bucket_starts_full_and_saves_no_more_than_its_burst():
    bucket = TokenBucket(rate_per_s=10, burst=3)
    bucket.tokens -= bucket.fill(5.0)
    assert [bucket.fill(now) for now in (5.0, 5.25, 60.0)] == [0, 2.5, 3]
