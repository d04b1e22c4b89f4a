"""Whatever the manual names must exist: pages, headings, files, routes, commands and flags."""

import ast
import json
import re
import shlex
import tomllib

import pytest
import typer

from service.commands.cli import app
from service.settings import Settings
from service.web.app import create_app
from tests.services import ROOT
from tests.test_manual import pages

every_page = pytest.mark.parametrize("page", pages.PAGES, ids=pages.name)


def local_links(page):
    """Each link within the repository, as its text, its file and its anchor."""
    parts = [(link, *link.partition("#")[::2]) for link in pages.links(page) if not re.match(r"\w+:", link)]
    return [(link, (page.parent / path).resolve() if path else page, anchor) for link, path, anchor in parts]


@every_page
def test_links_lead_to_a_file_and_a_heading(page):
    assert [
        link
        for link, file, anchor in local_links(page)
        if not file.exists() or (anchor and anchor not in pages.anchors(file))
    ] == []


def test_every_page_and_picture_can_be_reached_from_the_readme():
    reached, waiting = set(), [ROOT / "README.md"]
    while waiting:
        if (file := waiting.pop()) not in reached:
            reached.add(file)
            waiting += [target for _, target, _ in local_links(file)] if file in pages.PAGES else []
    assert {pages.name(each) for each in ROOT.glob("docs/**/*.*") if each not in reached} == set()


@every_page
def test_the_files_modules_and_make_targets_exist(page):
    code = "\n".join(pages.code_spans(page) + pages.shell_commands(page))
    files = re.findall(
        r"(?<![\w/.-])(?:alarms|filters|service|tests|benchmarks|deploy|examples|docs|\.ci)/[\w./-]*", code
    )
    files += [module.replace(".", "/") + ".py" for module in re.findall(r"-m ((?:bench|exam|filters)\w*\.\w+)", code)]
    assert [file for file in files if not (ROOT / file).exists()] == []
    assert set(re.findall(r"^make ([\w-]+)", code, re.M)) <= set(
        re.findall(r"^([\w-]+):", pages.text("Makefile"), re.M)
    )


def test_the_pages_that_the_code_names_exist():
    sources = [path for top in ("alarms", "filters", "service", "benchmarks") for path in (ROOT / top).rglob("*.py")]
    named = {page for path in sources for page in re.findall(r"docs/[\w/-]+\.md", pages.text(path))}
    assert named
    assert {page for page in named if not (ROOT / page).exists()} == set()


@pytest.fixture(scope="module")
def routes():
    """Each HTTP route as "METHOD path", with the names of its parameters left out."""
    paths = create_app(Settings(), "redis://unused").openapi()["paths"]
    # A browser is sent here, so the schema leaves it out.
    paths["/v1/session/oidc/login"] = ["get"]
    return {f"{method.upper()} {re.sub(r'{.*?}', '{}', path)}" for path, methods in paths.items() for method in methods}


@every_page
def test_the_routes_exist(page, routes):
    missing = []
    for span in pages.code_spans(page):
        if found := re.match(r"((?:(?:GET|POST|PUT|DELETE),? )+)(/[^ ?]*)", span):
            path = re.sub(r"{.*?}", "{}", found[2])
            for method in re.findall(r"\w+", found[1]):
                # A page may leave out the start of a path, such as /v1/wards/{ward}.
                if not any(route.startswith(method) and route.endswith(path) for route in routes):
                    missing.append(f"{method} {found[2]}")
    assert missing == []


def unknown_words(arguments):
    """The subcommand or the flags that `quietward` would refuse."""
    command, arguments = typer.main.get_command(app), list(arguments)
    while hasattr(command, "commands") and arguments and not arguments[0].startswith("-"):
        if (word := arguments.pop(0)) not in command.commands:
            return [word]
        command = command.commands[word]
    flags = {"--help"}.union(*(each.opts + each.secondary_opts for each in command.params))
    return [word for word in arguments if re.match(r"--?[a-z]", word) and word.partition("=")[0] not in flags]


def test_a_wrong_command_or_flag_is_noticed():
    assert unknown_words(["token", "create", "x", "--role", "admin", "--colour"]) == ["--colour"]
    assert unknown_words(["token", "make"]) == ["make"]


@every_page
def test_the_commands_and_their_flags_exist(page):
    for code in pages.code_spans(page) + pages.shell_commands(page):
        for arguments in re.findall(r"(?:^|&& |/bin/)quietward ([a-z-][^&|;]*)", code):
            assert unknown_words(shlex.split(arguments, comments=True)) == [], code


@every_page
def test_the_examples_are_well_formed(page):
    for block in pages.blocks(page, "json"):
        json.loads(block)
    for block in pages.blocks(page, "toml"):
        assert set(tomllib.loads(block)) <= {*Settings.model_fields, "variables", "profiles"}
    for block in pages.blocks(page, "python"):
        ast.parse("" if block.startswith(">>>") else block)
