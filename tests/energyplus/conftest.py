from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def studio():
    pytest.importorskip("pyenergyplus")
    from building_env.energyplus import import_model

    return import_model(Path(__file__).with_name("studio.idf"))


@pytest.fixture
def edited(tmp_path):
    """A function that writes one of the models here with some texts replaced and some objects added."""

    def write(name, replaced=(), added=""):
        text = Path(__file__).with_name(f"{name}.idf").read_text(encoding="utf-8")
        for old, new in dict(replaced).items():
            assert old in text
            text = text.replace(old, new)
        file = tmp_path / "model.idf"
        file.write_text(text + added, encoding="utf-8")
        return file

    return write
