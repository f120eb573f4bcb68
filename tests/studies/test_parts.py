import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from jaxeda.store import files
from jaxeda.store.parts import Part, read_parts, write_parts

ARRAYS = arrays.arrays(
    st.sampled_from(["f8", "i4", "?", "U3"]),
    arrays.array_shapes(min_dims=0, min_side=0, max_side=2),
)


@settings(max_examples=40)
@given(st.lists(st.dictionaries(st.sampled_from(["a.x", "a.y", "b"]), ARRAYS), max_size=5))
def test_parts_of_any_forms_come_back(tmp_path_factory, given):
    path = tmp_path_factory.mktemp("parts") / "file"
    write_parts(path, files.CHECKPOINT, [Part({"n": n}, own) for n, own in enumerate(given)])
    for only in ("", "a."):
        parts = read_parts(path, files.CHECKPOINT, only)
        assert [part.description["n"] for part in parts] == list(range(len(given)))
        for part, own in zip(parts, given, strict=True):
            assert list(part.arrays) == [name for name in own if name.startswith(only)]
            for name, array in part.arrays.items():
                np.testing.assert_array_equal(array, own[name], strict=True)


def test_counts_that_do_not_fit_are_damage(tmp_path):
    index = {"columns": [["a", "a"]], "forms": [[0]], "parts": [[{}, 0, 2]]}
    files.write_arrays(tmp_path / "file", files.CHECKPOINT, index, {"a": np.zeros(3)})
    with pytest.raises(ValueError, match="file is damaged"):
        read_parts(tmp_path / "file", files.CHECKPOINT)
