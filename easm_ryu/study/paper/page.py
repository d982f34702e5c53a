"""A self-contained HTML page and the files beside it. All text is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from easm_ryu.study import figures
from easm_ryu.study.records import Record, write_csv

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2126; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
p { max-width: 48rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d5dae0 }
img { width: 32rem; max-width: 100% }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.85rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 0.3rem 1rem 0.3rem 0; border-bottom: 1px solid #e5e9ed }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    def __init__(self, folder: Path, title: str, pdf: bool = False) -> None:
        self._folder, self._pdf = folder, pdf
        self._parts = [
            '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>",
        ]

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        self._parts.append('<div class="table"><table>')
        for index, row in enumerate(rows):
            tag = "td" if index else "th"
            cells = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            self._parts.append(f"<tr>{cells}</tr>")
        self._parts.append("</table></div>")

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Show the figure, and save it as NAME.png, NAME.svg and perhaps NAME.pdf."""
        png = self._folder / f"{name}.png"
        for suffix in (".png", ".svg", ".pdf")[: 2 + self._pdf]:
            figures.save(figure, png.with_suffix(suffix))
        self.text(caption)
        data = base64.b64encode(png.read_bytes()).decode()
        self._parts.append(f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">')

    def data(self, name: str, records: Iterable[Record]) -> None:
        write_csv(self._folder / f"{name}.csv", records)

    def save(self, name: str) -> Path:
        path = self._folder / f"{name}.html"
        path.write_text("\n".join([*self._parts, "</html>\n"]), encoding="utf-8")
        return path
