import json

import numpy as np
import pytest

from lmmcli.report.formats.json import json_pieces

ROWS = [{"label": 'é "},\n   {" \\', "value": 1e-7, "error": None}, {"count": 3, "flag": True}]


@pytest.mark.parametrize(
    "value",
    [
        ROWS,
        ROWS[:1],
        [*ROWS, {}],
        [*ROWS, 1.5],
        [{"rows": ROWS, "none": []}],
        [[1, 2], (), [{"x": np.float64(0.1)}]],
        {},
    ],
)
def test_the_text_is_the_standard_librarys(value):
    result = {"first": value, "second": {"inner": value}}
    assert "".join(json_pieces(result)) == json.dumps(result, indent=1) + "\n"


@pytest.mark.parametrize("value", [float("nan"), [{"value": float("inf")}]])
def test_a_number_that_json_lacks_is_refused(value):
    with pytest.raises(ValueError, match="JSON compliant"):
        list(json_pieces({"figure": value}))
