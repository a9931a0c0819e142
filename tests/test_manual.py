"""The manual's commands and examples do what it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import reference
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page):
    """The language, the name of the file to save it as, and the text of each fenced block."""
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```$", (ROOT / page).read_text(), re.M | re.S)


def follow(page, folder):
    """Do as a reader would, and give the number of commands and examples that were run."""
    count = 0
    for language, name, text in blocks(page):
        if name:
            (folder / name).write_text(text)
        elif language == "python":
            subprocess.run([sys.executable, "-c", text], cwd=folder, check=True)
            count += 1
        for step in re.split(r"^\$ ", text, flags=re.M)[1:] if language == "console" else ():
            command, *shown = step.splitlines()
            done = subprocess.run(
                command.removeprefix("sudo "),
                shell=True,
                cwd=folder,
                env=ENVIRONMENT,
                capture_output=True,
                text=True,
            )
            assert done.returncode == any("no path" in line for line in shown), (command, done.stderr)
            for line in shown:
                pattern = ".*".join(map(re.escape, line.split("...")))
                assert re.search(f"^{pattern}$", done.stdout, re.M), (command, line, done.stdout)
            count += 1
    return count


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/python.md",
        "docs/flows.md",
        "docs/segment-routing.md",
        pytest.param("docs/tutorial.md", marks=pytest.mark.lab),
    ],
)
def test_examples(page, tmp_path):
    assert follow(page, tmp_path) >= 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()


def test_the_command_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run scripts/write-reference"


@pytest.mark.parametrize("name", reference.commands())
def test_help_has_an_example(name):
    assert re.search(rf"Examples?:\s.*stackweave {name}", reference.commands()[name].help, re.S)


def test_the_shell_completes_commands_and_options():
    def complete(words):
        asking = {
            "_STACKWEAVE_COMPLETE": "complete_bash",
            "COMP_WORDS": words,
            "COMP_CWORD": str(words.count(" ")),
        }
        return subprocess.check_output(["stackweave"], env=ENVIRONMENT | asking, text=True).split()

    assert complete("stackweave ver") == ["verify"]
    assert complete("stackweave run 4in6 --fra") == ["--framework"]
