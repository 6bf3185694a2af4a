import pytest
from web.served import Server


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home") / "served"
    folder.mkdir()
    server = Server(folder)
    yield server
    assert server.stop() == ""
