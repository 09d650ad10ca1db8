from stochec.inputs.wording import list_briefly, list_periods


def test_a_long_list_is_cut_short():
    assert list_briefly("abc", most=3) == "a, b, c"
    assert list_briefly("abcde", most=2, separator="; ") == "a; b and 3 more"


def test_periods_count_from_one():
    assert list_periods([0]) == "period 1"
    assert list_periods([0, 2]) == "periods 1, 3"
