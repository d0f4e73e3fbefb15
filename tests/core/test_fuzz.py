from fuzz import fuzz


def test_a_short_seeded_run_finds_nothing():
    tried, loaded = fuzz(0, lambda count: count < 3000)
    assert 0.05 * tried < loaded < 0.95 * tried
