"""MkDocs hooks: the README as the first page, formulas as MathML, and a reference from the docstrings."""

import inspect
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import rscc

DOCS = Path(__file__).parent
MODULES = (rscc, rscc.problems, rscc.designs, rscc.selectors, rscc.classifiers, rscc.plots)


def on_files(files, config):
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    index = re.sub(r'(?<=[("])docs/', "", readme).replace("](LICENSE)", "](../LICENSE)")
    files.append(File.generated(config, "index.md", content=index))
    files.append(File.generated(config, "api.md", content=signatures()))
    return files


def on_page_markdown(markdown, **_):
    """The site holds no other file of the repository, so a link to one becomes its name."""
    markdown = re.sub(r"\[([^]]*)\]\(\.\./[^)]*\)", r"\1", markdown.replace("(../README.md", "(index.md"))
    return re.sub(
        r"^\$\$\n(.*?)\n\$\$$",
        lambda match: f'<div class="formula">{convert(match[1], display="block")}</div>',
        markdown,
        flags=re.MULTILINE | re.DOTALL,
    )


def signatures():
    """Each public name. Of a class's methods, only those that the other pages name are public."""
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    parts = [
        "# Signatures\n\nThese come from the docstrings. [The reference](reference.md) lists the commands."
    ]
    for module in MODULES:
        parts.append(f"## {module.__name__}")
        for name in sorted(module.__all__, key=str.lower):
            if callable(thing := getattr(module, name)):
                methods = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
                public = [each for each, _ in methods if re.search(rf"[.`]{each}[(`]", manual)]
                parts.append(
                    f"::: {thing.__module__}.{name}\n    options:\n      heading: {name}\n      members: "
                    f"{public}"
                )
    return "\n\n".join(parts)
