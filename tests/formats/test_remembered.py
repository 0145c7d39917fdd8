from fpca_bids.formats.remembered import remembered


def test_the_least_recently_used_file_is_forgotten_and_a_changed_one_read_again(tmp_path):
    reads = []

    @remembered(max_bytes=8)
    def read(path):
        reads.append(path.name)
        return path.read_text()

    for name in "abc":
        (tmp_path / name).write_text(name * 4)
    assert [read(tmp_path / name)[0] for name in "abacab"] == list("abacab")
    assert reads == list("abcb")
    (tmp_path / "b").write_text("else")
    assert read(tmp_path / "b") == "else"
