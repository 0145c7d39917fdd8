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
