"""The report, made from the files of a results folder or of its release."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from lexisflow.report.blocks import Figure
from lexisflow.report.contents import contents
from lexisflow.report.forest import draw_forests
from lexisflow.report.material import Material
from lexisflow.report.word.pictures import picture_of

_MOST_BYTES = 10_000_000
#: Rows of each table, and bytes of all figures, to try in turn until the page is small enough.
_BUDGETS = ((200, 6_000_000), (25, 6_000_000), (5, 2_000_000), (0, 0))


@dataclass(frozen=True)
class Report(Material):
    """One content, as a page and as a Word file."""

    def write(self, folder: Path) -> None:
        """Write report.html, report.docx and any forest plots to one of the `folders`."""
        forests = draw_forests(self, folder)
        document = contents(self, forests)
        # Figures become pictures on a second core. PDFium allows no more threads than one.
        with ThreadPoolExecutor(1) as pool:
            pictures = {
                block.path: pool.submit(picture_of, self.find(f"{block.path}.pdf"))
                for block in document.blocks
                if isinstance(block, Figure)
            }
            # Jinja and python-docx load while the pictures are being made.
            from lexisflow.report.markup import as_html
            from lexisflow.report.word.document import write_word

            for most_rows, figure_bytes in _BUDGETS:
                if most_rows < self.most_rows:
                    document = contents(replace(self, most_rows=most_rows), forests)
                if len((page := as_html(document, self.find, figure_bytes)).encode()) < _MOST_BYTES:
                    break
            (folder / "report.html").write_text(page, encoding="utf-8")
            write_word(document, lambda path: pictures[path].result(), folder / "report.docx")
