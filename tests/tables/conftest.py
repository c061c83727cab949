import pytest

import wlq


@pytest.fixture
def load(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return wlq.read_samples(path, **options)

    return write_and_read
