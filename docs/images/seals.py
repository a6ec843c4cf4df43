"""Draw seals.png, the README's picture, from a real solve: python docs/images/seals.py"""

import io
from pathlib import Path

from PIL import Image

import adtopt

SIZE = (5.0, 3.3)
DPI = 170


def picture(figure, title, columns, first_entry=0):
    figure.set_size_inches(SIZE)
    (axes,) = figure.axes
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.08)
    figure.legends[0].remove()
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
    handles = axes.get_legend_handles_labels()[0][first_entry:]
    axes.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.45, -0.2), ncols=columns, fontsize=8, frameon=False
    )
    figure.savefig(png := io.BytesIO(), dpi=DPI)
    return Image.open(png)


def main():
    figures = adtopt.solve("seal-ageing").figures()
    halves = [
        picture(figures["paths"], "Compression set (%), a dot for each reading", columns=2),
        picture(figures["lifetime"], "The lifetime that this test will estimate", columns=1, first_entry=1),
    ]
    whole = Image.new("RGB", (2 * halves[0].width, halves[0].height))
    for i, half in enumerate(halves):
        whole.paste(half, (i * half.width, 0))
    whole.quantize(128, Image.Quantize.MAXCOVERAGE).save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
