"""Save a small result of each library model that this release's folder still lacks, in tests/released/.

usage: python tests/project/save_release.py
"""

import shutil
import tempfile
from pathlib import Path

import mrlang
from mrlang.language.loading.source import library_models

FOLDER = Path(__file__).parent.parent / "released" / mrlang.__version__.rpartition(".")[0] / "library"

if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for model in library_models():
        if not (path := FOLDER / f"{model}.nc").exists():
            # These test that a result opens, and not its estimates, so a few draws will do.
            result = mrlang.sample(model).fit(seed=1, chains=1, draws=20, warmup=150, checks="none", progress=False)
            with tempfile.TemporaryDirectory() as folder:
                result.save(folder)
                shutil.copy(Path(folder) / "posterior.nc", path)
            print(f"{path.name}: {path.stat().st_size:,} bytes")
