"""The manual's commands, flags, settings and links are those of the code."""

import json
import re
import shlex
import tomllib
import typing

import pytest
import typer.main
from pydantic import BaseModel

from amagumo.cli import commands
from amagumo.settings import Settings
from consumers.microwave.tables import REBUILD
from streamer.bus.topics import TOPICS
from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
COMMANDS = typer.main.get_command(commands())
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [text for kind, text in _BLOCK.findall(page.read_text()) if kind == language]


def prose(page):
    return _BLOCK.sub("", page.read_text())


def quoted(page):
    return re.findall(r"`([^`]+)`", prose(page))


def flags_of(command):
    return {"--help"} | {name for p in command.params for name in (*p.opts, *p.secondary_opts)}


def every_flag(command):
    return flags_of(command).union(*map(every_flag, getattr(command, "commands", {}).values()))


def flags_in(words):
    return {word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)}


@each_page
def test_its_commands_and_flags_exist(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()] + quoted(page)
    for line in lines:
        if line.startswith("--"):
            assert flags_in(line.split()) <= every_flag(COMMANDS), line
        elif line.startswith("amagumo "):
            command, words = COMMANDS, shlex.split(line, comments=True)[1:]
            while words and hasattr(command, "commands") and words[0][0].islower():
                assert words[0] in command.commands, line
                command = command.commands[words.pop(0)]
            assert flags_in(words) <= flags_of(command), line


def test_each_shipped_tables_rebuild_command_is_whole():
    tables = [json.loads(path.read_text()) for path in ROOT.glob("consumers/**/*.json")]
    lines = [REBUILD, *(table["rebuild"] for table in tables if "rebuild" in table)]
    assert len(lines) > 20
    for line in lines:
        _, group, method, *words = shlex.split(line)
        command = COMMANDS.commands[group].commands[method]
        needed = {p.opts[0] for p in command.params if p.required and p.opts[0].startswith("-")}
        assert needed <= flags_in(words) <= flags_of(command), line


@each_page
def test_its_settings_are_valid(page):
    for block in blocks(page, "toml"):
        if "project" not in (given := tomllib.loads(block)):
            if "username" in given.get("bus", {}):
                given["bus"]["password"] = "from the environment"
            Settings.model_validate(given)


def is_setting(model, name, *rest):
    if name not in model.model_fields:
        return False
    hint = model.model_fields[name].annotation
    sections = [
        h
        for h in (hint, *typing.get_args(hint))
        if isinstance(h, type) and issubclass(h, BaseModel)
    ]
    return not (rest and sections) or is_setting(sections[0], *rest)


@each_page
def test_the_keys_that_it_names_are_settings(page):
    for text in quoted(page):
        key = text.partition(" = ")[0].strip("[]")
        section, *rest = key.split(".")
        if rest and section in Settings.model_fields and re.fullmatch(r"[a-z_.]+", key):
            is_file = rest[-1] in ("csv", "json", "dat", "nc", "py", "sqlite")
            assert is_file or key in TOPICS or is_setting(Settings, section, *rest), key


@each_page
def test_its_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in anchors, f"{path}#{anchor}"
