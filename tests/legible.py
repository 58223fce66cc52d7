"""Measurements of a figure as it is printed."""

import itertools
from unittest import mock

import numpy as np
from matplotlib.text import Text
from matplotlib.transforms import Bbox

# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
VISIONS = {
    "usual": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def lightness(colours, vision="usual"):
    """CIE L*, from 0 to 100."""
    rgb = np.asarray(colours)[..., :3]
    linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    luminance = (linear @ np.transpose(VISIONS[vision])).clip(0, 1) @ [0.2126, 0.7152, 0.0722]
    return np.where(luminance > 0.008856, 116 * np.cbrt(luminance) - 16, 903.3 * luminance)


def printed_texts(figure):
    """Those that are really drawn, which leaves out ticks beyond an axis."""
    with mock.patch.object(Text, "draw", autospec=True, side_effect=Text.draw) as draw:
        figure.draw_without_rendering()
    texts = dict.fromkeys(call.args[0] for call in draw.call_args_list)
    return [text for text in texts if text.get_visible() and text.get_text().strip()]


def faults(figure):
    """Text that is small, cut off or in the way; cramped panels; and meaning by hue alone."""
    texts, found = printed_texts(figure), []
    boxes = {text: text.get_window_extent().padded(-0.5) for text in texts}
    for text, box in boxes.items():
        if text.get_fontsize() < 7:
            found.append(f"small: {text}")
        if Bbox.union([box, figure.bbox]).bounds != figure.bbox.bounds:
            found.append(f"cut off: {text}")
    for one, other in itertools.combinations(texts, 2):
        if boxes[one].overlaps(boxes[other]) and not _apart_on_a_slant(one, other, boxes):
            found.append(f"overlap: {one} and {other}")
    for ax in figure.axes:
        inside = [text for text in texts if boxes[text].overlaps(ax.bbox) and text not in ax.texts]
        found += [f"over a panel: {text}" for text in inside]
        if ax.get_label() != "<colorbar>" and ax.bbox.width < 0.7 * figure.dpi:
            found.append(f"cramped: {ax}")
        found += _by_hue_alone(ax)
    return found


def _apart_on_a_slant(one, other, boxes):
    """Parallel slanted labels have boxes that overlap though they do not."""
    angle = one.get_rotation()
    gap = abs(boxes[one].x1 - boxes[other].x1) * np.sin(np.radians(angle))
    height = one.get_fontsize() * one.figure.dpi / 72
    return angle == other.get_rotation() and angle % 90 and gap > height


def _by_hue_alone(ax):
    for drawn in (at for at in ax.collections if at.get_array() is not None):
        colours = drawn.cmap(np.linspace(0, 1, min(drawn.cmap.N, 11)))
        if drawn.cmap.N < 11:  # classes, the last of which is not in their order
            colours = colours[:-1]
            if not any(at.get_hatch() == "...." for at in (*ax.collections, *ax.patches)):
                yield "uncertain regions have no pattern"
        for vision in VISIONS:
            if np.diff(lightness(colours, vision)).max() > -2:
                yield f"{drawn.cmap.name} does not darken throughout for {vision} vision"
    lines = [getattr(at, "lines", [at])[0] for at in ax.get_legend_handles_labels()[0]]
    styles = [(at.get_linestyle(), at.get_marker()) for at in lines if hasattr(at, "get_marker")]
    if len(set(styles)) < len(styles):
        yield f"lines differ only in colour: {styles}"
