"""The table in docs/contributing.md that leads from each public name to its file.

To rewrite it: python tests/support/name_table.py
"""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "contributing.md"


def name_table():
    names_by_file = {}
    for node in ast.parse((ROOT / "glmr" / "__init__.pyi").read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom):
            path = node.module.replace(".", "/") + ".py"
            assert (ROOT / "glmr" / path).exists(), (
                f"import {node.module}'s names from the file that defines them"
            )
            names_by_file.setdefault(path, []).extend(f"`{alias.name}`" for alias in node.names)
    rows = sorted(
        (f"| {' '.join(names)} | `{path}` |" for path, names in names_by_file.items()), key=str.lower
    )
    return "\n".join(["| Name | File in `glmr/` |", "| --- | --- |", *rows]) + "\n"


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(re.sub(r"\| Name \| File .*\n(\|.*\n)+", name_table(), page), encoding="utf-8")
