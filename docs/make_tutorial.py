"""Run the tutorial's code, and keep the pictures that it saves."""

import contextlib
import re
from pathlib import Path

from PIL import Image

PAGE = Path(__file__).resolve().with_name("tutorial.md")
PICTURES = PAGE.with_name("images") / "tutorial"

with contextlib.chdir(PICTURES):
    exec("".join(re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.M | re.S)), {})
for path in PICTURES.glob("*.png"):
    picture = Image.open(path).convert("RGB")
    picture.quantize(128, dither=Image.Dither.NONE).save(path, optimize=True)
