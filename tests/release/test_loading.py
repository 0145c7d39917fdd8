"""`load_results` opens every file that release 0.1.0 wrote."""

import pandas as pd
import pytest

from fpca_bids import NotFoundError, load_results
from tests.release.archive import cases


@pytest.mark.parametrize("case", cases("group"))
@pytest.mark.filterwarnings("ignore:.*as nibabel reads it")
def test_every_released_file_opens(release, case):
    results = load_results(release.results(case))
    records = list(release.results(case).rglob("*_provenance.json"))
    assert len(results.table()) == len(records) > 1
    for result in results:
        for labels, _ in result._outputs():
            assert result.load(**labels) is not None
    group = next(result for result in results if result.level == "group")
    if case == "cifti":
        with pytest.raises(NotFoundError, match="mesh"):
            group.plot()
    else:
        assert group.plot().axes


def test_released_tables_keep_their_numbers(release):
    found = next(iter(load_results(release.results("window"))))
    (path,) = (path for path in found.files if path.name.endswith("fpca_metrics.tsv"))
    assert found.metrics.eigenvalue.tolist() == pytest.approx(pd.read_table(path).eigenvalue)
