import pytest

from by_hand import Bench


@pytest.fixture
def bench(start, mosquitto, tmp_path):
    return Bench(start, mosquitto.url, tmp_path)
