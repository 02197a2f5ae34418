"""How the package is put together."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import astrofix_ccd

LAYERS = {
    "_cli": 1,
    "banzai": 1,
    "_collection": 1,
    "_reports": 1,
    "validation": 1,
    "_public_models": 2,
    "_files": 2,
    "_ccd": 3,
    "_models": 4,
    "_core": 5,
}
LAYERS |= {"__init__": 0, "__main__": 0, "conftest": 0}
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


def test_an_uncompiled_checkout_says_what_to_do(tmp_path):
    shutil.copytree(
        Path(astrofix_ccd.__file__).parent,
        tmp_path / "astrofix_ccd",
        ignore=shutil.ignore_patterns("*.so", "*.pyd"),
    )
    command = [sys.executable, "-c", "import astrofix_ccd"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr
