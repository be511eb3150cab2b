import re
import runpy
import shlex
import shutil

import pytest
from conftest import ROOT

import rigorqmu as rq
from rigorqmu.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("output")
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_and_links_of_a_page_work(page, checkout, capsys):
    """A TOML block that opens with its file name is saved. A console block's commands are run."""
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            (checkout / name[1]).write_text(code, "utf-8")
            rq.load(name[1])
        elif language == "console":
            for command, shown in re.findall(
                r"^\$ rigorqmu (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE
            ):
                assert (main(shlex.split(command)) == 2) == shown.startswith("rigorqmu: "), command
                printed = capsys.readouterr().out
                assert all(
                    word in printed
                    for word in re.findall(r"^(?:Certified|Refuted|Accepted)", shown, re.MULTILINE)
                )
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    assert text.startswith("# ")


@pytest.mark.parametrize("name", ["active_filter", "beam", "tolerance_stack"])
def test_example_models_are_certified(name):
    assert (
        rq.certify(ROOT / "examples" / f"{name}.toml", rtol=1, time_limit=120).verdict
        == "certified"
    )


def test_the_random_set_example_gives_the_papers_figures(checkout, capsys):
    runpy.run_path("examples/random_sets.py", run_name="__main__")
    printed = capsys.readouterr().out
    assert (
        "75 evaluations" in printed
        and "[0.55867, 0.92280]" in printed
        and "[4357.5, 4444.2]" in printed
    )


def test_every_example_is_in_the_index():
    index = (ROOT / "examples/README.md").read_text("utf-8")
    assert all(
        path.name in index for path in (ROOT / "examples").glob("*.*") if path.name != "README.md"
    )
