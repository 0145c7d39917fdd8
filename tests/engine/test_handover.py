import numpy as np

from fpca_bids.engine.handover import load_result, save_result


def test_large_arrays_are_stored_once_and_passed_on_by_reference(tmp_path):
    values = np.asfortranarray(np.random.default_rng(0).normal(size=(400, 100)).astype("f4"))
    for step in ("first", "second"):
        (tmp_path / step).mkdir()
    save_result({"a": values, "again": values, "small": np.arange(3)}, tmp_path / "first" / "r")
    first = load_result(tmp_path / "first" / "r")
    assert first["a"].flags.f_contiguous
    assert not first["a"].flags.writeable
    save_result([first["a"], first["a"][::2], first["a"].T], tmp_path / "second" / "r")
    assert [len(list(tmp_path.glob(f"{step}/*.npy"))) for step in ("first", "second")] == [1, 2]
    loaded = load_result(tmp_path / "second" / "r")
    for array, expected in zip(loaded, [values, values[::2], values.T], strict=True):
        np.testing.assert_array_equal(array, expected)


def test_held_arrays_need_no_file_until_they_are_too_many(tmp_path, monkeypatch):
    first, second = np.random.default_rng(0).normal(size=(2, 200, 100))
    arrays, held = [first.copy(), second.copy(), first], {}
    monkeypatch.setattr("fpca_bids.engine.handover._MOST_HELD_BYTES", 1.5 * first.nbytes)
    save_result(arrays, tmp_path / "r", held)
    assert sorted(path.name for path in tmp_path.glob("*.npy")) == ["1.npy", "2.npy"]
    loaded = load_result(tmp_path / "r", held)
    np.testing.assert_array_equal(loaded, arrays)
    assert np.shares_memory(loaded[0], arrays[0])
    assert not loaded[0].flags.writeable
    (tmp_path / "next").mkdir()
    save_result(loaded[0], tmp_path / "next" / "r", held)
    assert not list(tmp_path.glob("next/*.npy"))
