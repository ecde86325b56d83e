"""Run examples, and shrink their pictures for the index in examples/README.md.

``python docs/make_thumbnails.py lander`` does one, and with no name it does all.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
THUMBNAILS = Path(__file__).with_name("images") / "examples"
PIXELS = 420, 260

for name in sys.argv[1:] or sorted(script.stem for script in EXAMPLES.glob("*.py")):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, EXAMPLES / f"{name}.py"], cwd=folder, check=True)
        picture = Image.open(Path(folder, f"{name}.png")).convert("RGB")
    picture = picture.crop(ImageOps.invert(picture).getbbox())  # without its white margins
    picture.thumbnail(PIXELS, Image.Resampling.LANCZOS)
    picture.save(THUMBNAILS / f"{name}.webp", quality=70, method=6)
