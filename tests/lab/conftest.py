import pytest

pytest.register_assert_rewrite("tests.support.labs")

from tests.support.labs import lab, labs  # noqa: E402, F401
