"""Find a font for labels that matplotlib's own lacks, such as Chinese and Japanese ones."""

import warnings
from contextlib import suppress
from functools import cache
from itertools import chain
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.text import Text

from pysmooth._base.errors import PysmoothWarning, warn


def legible(drawn: Any) -> Any:
    """Return axes or a figure, whose text now falls back on fonts that have its characters."""
    figure = drawn.figure
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    families = list(rcParams["font.family"])
    lacking = {ord(letter) for text in texts for letter in text.get_text() if not letter.isspace()}
    for family in families if lacking else []:
        lacking -= _characters(font_manager.findfont(font_manager.FontProperties(family=[family])))
    if not lacking:
        return drawn
    more, lacking = _covering(frozenset(lacking))
    for text in texts:
        text.set_fontfamily(families + more)
    for ax in figure.findobj(Axes):  # ticks are made anew when the axes are drawn
        ax.tick_params(labelfontfamily=families + more)
    if lacking:
        warn(
            f"No installed font has {''.join(map(chr, sorted(lacking)[:5]))!r}, so some labels are "
            "drawn as boxes. Install one that does, such as Noto Sans CJK.",
            PysmoothWarning,
        )
        # matplotlib would say so again for every character, each time that it draws.
        warnings.filterwarnings("ignore", f"Glyph ({'|'.join(map(str, sorted(lacking)))}) ")
    return drawn


@cache
def _covering(wanted: frozenset[int]) -> tuple[list[str], set[int]]:
    """Return installed families that have these characters, and those that none has."""
    manager, families, lacking = font_manager.fontManager, [], set(wanted)
    known = {font.fname for font in manager.ttflist}
    # matplotlib's list is made once, and misses whatever was installed since.
    paths = sorted(set(chain(known, font_manager.findSystemFonts())), key=_plainest_first)
    while lacking and paths:
        best = max(paths, key=lambda path: len(lacking & _characters(path)))
        if not lacking & _characters(best):
            break
        if best not in known:
            manager.addfont(best)
        families.append(font_manager.get_font(best).family_name)
        lacking -= _characters(best)
    return families, lacking


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    return "sans" not in path.lower(), "regular" not in path.lower(), path


@cache
def _characters(path: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        font = font_manager.get_font(path)
        if font.scalable and "Last Resort" not in font.family_name:  # that one has only boxes
            return frozenset(font.get_charmap())
    return frozenset()
