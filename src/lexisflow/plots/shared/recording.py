"""Keeping the strokes of a figure, to repeat them in a second vector format.

Placing ticks and texts takes longer than writing them does, and is the same for SVG and PDF.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.transforms import Transform, TransformedPath

#: A renderer's methods that take the same arguments in every format, but for the height of text.
_REPEATABLE = ("draw_path", "draw_markers", "draw_path_collection", "draw_text")


class _Stroke(NamedTuple):
    method: str
    style: GraphicsContextBase
    arguments: list[Any]
    options: dict[str, Any]


class Recording:
    """Stands in for a renderer. It passes every call on, and keeps those that draw."""

    def __init__(self) -> None:
        self._strokes: list[_Stroke] = []
        #: False until it has a renderer, and once it has met what it cannot repeat, such as pixels.
        self.is_whole = False

    def of(self, renderer: RendererBase) -> RendererBase:
        """The renderer to draw with."""
        self._renderer, self._strokes, self.is_whole = renderer, [], True
        return cast(RendererBase, self)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._renderer, name)
        if name in _REPEATABLE:
            return self._recorded(name, found)
        if name.startswith(("draw_", "start_")):
            self.is_whole = False
        return found

    def _recorded(self, name: str, method: Callable[..., None]) -> Callable[..., None]:
        def record(style: GraphicsContextBase, *arguments: Any, **options: Any) -> None:
            # Transforms follow the figure's resolution, which changes back after saving.
            kept: list[Any] = [x.frozen() if isinstance(x, Transform) else x for x in arguments]
            if name == "draw_text":
                kept[1] = _flipped(self._renderer, kept[1])
            self._strokes.append(_Stroke(name, _frozen(style), kept, options))
            method(style, *arguments, **options)

        return record

    def play(self, renderer: RendererBase) -> None:
        """Draw the same with another renderer, which must also have 72 dots to the inch."""
        for name, style, arguments, options in self._strokes:
            (own := renderer.new_gc()).copy_properties(style)
            if name == "draw_text":
                arguments = [arguments[0], _flipped(renderer, arguments[1]), *arguments[2:]]
            getattr(renderer, name)(own, *arguments, **options)


def _flipped(renderer: RendererBase, height: float) -> float:
    """Some renderers measure the place of text from the top."""
    return renderer.get_canvas_width_height()[1] - height if renderer.flipy() else height


def _frozen(style: GraphicsContextBase) -> GraphicsContextBase:
    (kept := GraphicsContextBase()).copy_properties(style)
    if (rectangle := style.get_clip_rectangle()) is not None:
        kept.set_clip_rectangle(rectangle.frozen())
    path, transform = cast(tuple[Any, Any], style.get_clip_path())
    if path is not None:
        kept.set_clip_path(TransformedPath(path, transform.frozen()))
    return kept
