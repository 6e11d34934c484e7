"""Writes the table of docs/settings.md from the schema: python -m tests.project.settings_table"""

from typing import get_args

from airfl.server.config import resolve
from airfl.server.settings import FIELDS
from tests.places import ROOT

PAGE = ROOT / "docs" / "settings.md"
HEAD = "| Key | Default | Meaning |\n|---|---|---|\n"


def page_with_todays_table():
    rows = []
    for key, value in resolve().scalars().items():
        shown = f"{value:.4g}" if isinstance(value, float) else str(value).replace("True", "true")
        default = "" if key == "data.dir" else f"`{shown.replace('False', 'false')}`"
        names = [f"`{name}`" for name in get_args(FIELDS[key].annotation) if isinstance(name, str)]
        choices = f" One of {', '.join(names)}." if names else ""
        rows.append(f"| `{key}` | {default} | {FIELDS[key].description}{choices} |\n")
    return PAGE.read_text("utf-8").partition(HEAD)[0] + HEAD + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page_with_todays_table(), "utf-8")
