import pytest
from hypothesis import settings

import consilience as cs

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=300)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def prenatal():
    return cs.analyse("prenatal-hiv")
