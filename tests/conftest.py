import json
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from fabctl.cli.main import main
from fabctl.lab import Lab

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """Every test has a lab folder of its own, and works in it."""
    for name in ("FABCTL_LAB", "FABCTL_DATABASE", "FABCTL_NOTIFY", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    (root := tmp_path / "lab").mkdir()
    monkeypatch.chdir(root)
    return Lab.at(root)


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Runs fabctl in this process. Any exception but an exit fails the test."""

    def call(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as exit:
            main([str(each) for each in arguments])
        return Result(exit.value.code, *capfd.readouterr())

    return call
