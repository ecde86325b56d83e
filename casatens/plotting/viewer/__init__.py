"""The viewer: one page that shows a structure, a run or a mode in a browser, drawn by plotly.js.

`clips` chooses the frames, `content` turns them into the numbers that `player.js` reads, and `page`
puts those, the player and plotly.js into one file.
"""

from .clips import of_mode, of_result
from .page import inline, page_path, write, write_page

__all__ = ["inline", "of_mode", "of_result", "page_path", "write", "write_page"]
