import shutil
import zipfile

import pytest
from released.pin import DATA, INPUTS


@pytest.fixture(scope="module", params=sorted(p.parent.name for p in DATA.glob("*/surface.json")))
def release(request):
    """The folder of what was pinned of one release."""
    return DATA / request.param


@pytest.fixture
def released_results(release, tmp_path):
    """A fresh folder with study.yaml, its inputs, and the results/ that the release wrote."""
    folder = shutil.copytree(INPUTS, tmp_path / "study")
    with zipfile.ZipFile(release / "results.zip") as archive:
        archive.extractall(folder)
    return folder
