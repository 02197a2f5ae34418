"""Imports point down the layers."""

import ast
from pathlib import Path

import astrofix_ccd

LAYERS = {"_cli": 1, "banzai": 1, "validation": 1, "_files": 2, "_ccd": 3, "_models": 4, "_core": 5}
LAYERS |= {"__init__": 0, "__main__": 0}
SHARED = 6


def test_imports_point_down():
    root, seen = Path(astrofix_ccd.__file__).parent, 0
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or "__init__").split(".")[0]
                assert LAYERS.get(target, SHARED) >= LAYERS.get(parts[0], SHARED), path
                seen += 1
    assert seen > 50
