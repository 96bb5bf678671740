"""Run the labs, and check the outputs that are committed with them."""

import copy
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

import glmr

FOLDER = Path(__file__).parent.parent / "notebooks"
LABS = sorted(FOLDER.glob("*.ipynb"), key=lambda path: int(path.name.split("-")[0]))
LOCAL_PATH = re.compile(
    r"/(tmp|home|root|Users|var|usr|opt)/|\b[A-Z]:\\\\|site-packages|ipykernel_\d|\btmp\w{8}\b"
)
DRAWS = re.compile(r"\b(\w*plot|semilogy|halfnorm|predictive_check|rootogram|emmip|boxcox)\(")
each_lab = pytest.mark.parametrize("path", LABS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def figures(cell):
    return [output.data["image/png"] for output in cell.outputs if "image/png" in output.get("data", {})]


def kinds(cell):
    """What a cell shows: its streams, and the formats of its other outputs. Other libraries' notices are left out."""
    return {
        output.get("name") or tuple(sorted(output.data))
        for output in cell.outputs
        if output.get("name") != "stderr" or re.search(r"(^|Glmr|Runtime)Warning:", output.text)
    }


def executed(notebook, folder):
    """A copy, run by this interpreter on this glmr, whichever kernels the machine has."""
    kernel = folder / "kernels" / "labs"
    kernel.mkdir(parents=True)
    specification = {
        "argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
        "display_name": "labs",
        "language": "python",
        "env": {
            "PYTHONPATH": str(Path(glmr.__file__).parent.parent),
            "IPYTHONDIR": str(folder / "ipython"),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        },
    }
    (kernel / "kernel.json").write_text(json.dumps(specification), encoding="utf-8")
    manager = AsyncKernelManager(
        kernel_name="labs", kernel_spec_manager=KernelSpecManager(kernel_dirs=[str(kernel.parent)])
    )
    client = NotebookClient(copy.deepcopy(notebook), km=manager, timeout=300)
    return client.execute(cwd=str(folder), cleanup_kc=True)


def test_the_readme_lists_the_labs():
    listed = re.findall(r"\]\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert listed == [path.name for path in LABS]
    assert len(listed) == 12


@pytest.mark.slow
@each_lab
def test_a_lab_runs_and_shows_what_is_committed(path, tmp_path):
    committed = read(path)
    for saved, fresh in zip(code_cells(committed), code_cells(executed(committed, tmp_path)), strict=True):
        assert kinds(fresh) == kinds(saved), saved.source
        assert len(figures(fresh)) == len(figures(saved)) == bool(DRAWS.search(saved.source)), saved.source


@each_lab
def test_a_lab_was_saved_after_one_clean_run(path):
    notebook = read(path)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert "error" not in {output.output_type for cell in cells for output in cell.outputs}
    pictures = [picture for cell in cells for picture in figures(cell)]
    assert len(set(pictures)) == len(pictures)


@each_lab
def test_a_lab_holds_no_local_path(path):
    text = path.read_text(encoding="utf-8")
    assert LOCAL_PATH.findall(re.sub(r'"image/png": "[^"]*"', "", text)) == []


@pytest.mark.slow
def test_the_documented_command_makes_copies_without_the_solutions(tmp_path):
    manual = (FOLDER / "README.md").read_text(encoding="utf-8")
    arguments = shlex.split(re.search(r"jupyter (nbconvert .*)", manual)[1])
    shutil.copytree(FOLDER, tmp_path / "notebooks")
    subprocess.run([sys.executable, "-m", *arguments], cwd=tmp_path, check=True, capture_output=True)
    for path in LABS:
        whole, handout = (
            [cell.source for cell in read(p).cells] for p in (path, tmp_path / "handouts" / path.name)
        )
        assert "## Exercises" in handout[-1] and "## Solutions" not in "".join(handout)
        assert handout == whole[: len(handout)] and whole[len(handout)].startswith("## Solutions")
