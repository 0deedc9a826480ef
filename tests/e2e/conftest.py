import pytest

from harness.site import Site


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site
        # pytest shows this when the test has failed.
        for process in site.processes:
            print(f"--- {process.log_file}\n{process.log[-6000:]}")
