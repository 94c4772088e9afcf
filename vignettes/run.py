"""Run the notebooks, and fail on an error or a warning. With --save, keep their new output."""

import argparse
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent


def run(file):
    """Return an executed notebook, without its progress bars."""
    notebook = nbformat.read(file, as_version=4)
    NotebookClient(
        notebook,
        timeout=600,
        kernel_name="python3",
        record_timing=False,
        extra_arguments=["--log-level=ERROR"],
    ).execute()
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":
                if "Warning:" in output.text:
                    raise RuntimeError(f"{file.name} warns: {output.text}")
                cell.outputs.remove(output)
    notebook.metadata.language_info = {"name": "python"}
    return notebook


def main():
    """Run those that are named, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--save", action="store_true", help="write the output into the notebooks")
    options = parser.parse_args()
    for file in options.files or sorted(FOLDER.glob("*.ipynb")):
        notebook = run(file)
        if options.save:
            nbformat.write(notebook, file)
        print(f"{file.name} runs", flush=True)


if __name__ == "__main__":
    main()
