"""Do what "To add a receiver" in docs/development.md says, in a copy of the checkout.

    python tests/follow_recipe.py FOLDER

A block of code goes to the file that was last named before it. In a diff, each added line goes
after the line of context above it.
"""

import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]


def apply_diff(folder, diff):
    for line in diff.splitlines():
        if line.startswith("+++ "):
            path, place = folder / line[4:], 0
            continue
        lines = path.read_text().split("\n")
        if line.startswith(" "):
            place = lines.index(line[1:], place) + 1
        elif line.startswith("-"):
            place = lines.index(line[1:], place)
            del lines[place]
        else:
            lines.insert(place, line[1:])
            place += 1
        path.write_text("\n".join(lines))


def follow(folder):
    page = (ROOT / "docs" / "development.md").read_text()
    recipe = page.split("### To add a receiver")[1].split("\n## ")[0]
    for prose, language, code in re.findall(r"(.*?)```(\w+)\n(.*?) *```", recipe, re.DOTALL):
        if language == "diff":
            apply_diff(folder, textwrap.dedent(code))
        else:
            (folder / re.findall(r"`(jidfrx/\S+)`", prose)[-1]).write_text(textwrap.dedent(code))


if __name__ == "__main__":
    copy = Path(sys.argv[1])
    for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    follow(copy)
