import pytest

pytest.register_assert_rewrite("tests.web.browser")

from tests.system.conftest import etcd, lab, stack, start  # noqa: E402, F401
from tests.web.browser import chromium, opened  # noqa: E402


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser, stack):  # noqa: F811
    return lambda cluster, name="c1": stack.enter_context(opened(browser, cluster.url(name)))
