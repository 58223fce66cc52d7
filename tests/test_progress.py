from bayeskrig._core.progress import progress_bar


def test_shares_that_round_past_the_total_fill_the_bar_without_a_warning():
    with progress_bar("Simulating", 1, show=True) as bar:
        for _ in range(9):
            bar.update(1 / 9)  # these add up to 1.0000000000000002
        assert "100%" in str(bar)
