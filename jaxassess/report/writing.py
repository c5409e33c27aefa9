"""A page that needs no other file, and an archive of its figures and tables."""

import base64
import os
import re
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import jinja2
import pandas as pd

from .._progress import progress_bar
from ..errors import require
from ..storage import atomic
from ..storage.files import csv_text
from .items import Item, Picture

_ON_SCREEN, _IN_PRINT = 130, 300  # Dots an inch.
FilePath = str | os.PathLike[str]


def check_archive_name(files: FilePath | None, page: FilePath) -> None:
    require(
        files is None or (Path(files).suffix.lower() == ".zip" and Path(files) != Path(page)),
        f"files names the archive of the figures and tables. Give it a name of its own that ends in .zip, not {files}.",
    )


def _file_name(number: int, item: Item) -> str:
    words = re.findall("[a-z0-9]+", re.split(r"[.;] ", item.caption.lower())[0])[:9]
    return "_".join([f"{number:03d}", *words])[:80] + (".png" if isinstance(item, Picture) else ".csv")


def write_page(
    sections: Mapping[str, Iterable[Item]],
    fields: Mapping[str, object],
    path: FilePath,
    files: FilePath | None,
    progress: bool,
) -> Path:
    """Fill page.html with the `sections` and `fields`. Nothing is written until everything has been drawn."""
    archived: dict[str, bytes | str] = {}
    index: list[dict[str, str]] = []
    images: dict[int, str] = {}
    with progress_bar("Writing the report", None, progress) as shown:
        gathered = {}
        for title, items in sections.items():
            shown.begin(title.lower())
            gathered[title] = list(items)
        every = [(title, item) for title, items in gathered.items() for item in items]
        shown.begin("drawing", len(every))
        for number, (title, item) in enumerate(every, 1):
            name = _file_name(number, item)
            index.append({"file": name, "section": title, "caption": item.caption})
            if isinstance(item, Picture):
                versions = item.as_png(_ON_SCREEN, *[_IN_PRINT] * bool(files))
                images[id(item)], archived[name] = base64.b64encode(versions[0]).decode(), versions[-1]
            elif files:
                archived[name] = csv_text(item.frame)
            shown()
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.globals["image_of"] = lambda item: images.get(id(item))
    text = environment.get_template("page.html").render(
        sections={title: items for title, items in gathered.items() if items}, **fields
    )
    with ExitStack() as together:
        together.enter_context(atomic(path)).write_text(text, encoding="utf-8")
        if files:
            with zipfile.ZipFile(together.enter_context(atomic(files)), "w") as archive:
                for name, content in ({"captions.csv": csv_text(pd.DataFrame(index))} | archived).items():
                    archive.writestr(name, content)
    return Path(path)
