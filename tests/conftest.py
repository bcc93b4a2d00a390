import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_settings(monkeypatch, tmp_path):
    """No test reads or writes the settings and data of whoever runs it."""
    for name in [name for name in os.environ if name.startswith("RATER_")]:
        monkeypatch.delenv(name)
    (tmp_path / "empty.toml").touch()
    monkeypatch.setenv("RATER_CONFIG", str(tmp_path / "empty.toml"))
    monkeypatch.setenv("RATER_DATA_DIR", str(tmp_path / "data"))
