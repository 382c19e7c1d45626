"""The HTML of the report, and of a notebook's cells. Every piece of text passes through `_text`."""

import base64
import html
import re
from importlib import resources

from quantilezoo._visible import visible
from quantilezoo.results._sections import Section

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(value: object) -> str:
    return html.escape(visible(value))


def _breakable(name: object) -> str:
    """Let a long name wrap at its punctuation, before it has to wrap inside a word."""
    return "<wbr>".join(map(_text, re.split(r"(?<=[\[:_|,])", str(name))))


def tag(name: str, text: object, kind: str = "") -> str:
    attributes = f' class="{kind}"' if kind else ""
    return f"<{name}{attributes}>{_text(text)}</{name}>"


def definitions(details: dict[str, str]) -> str:
    items = (tag("dt", key.strip()) + tag("dd", value) for key, value in details.items())
    return f"<dl>{''.join(items)}</dl>"


def table(section: Section) -> str:
    head = "".join(f'<th scope="col">{_text(name)}</th>' for name in section.table)
    body = "\n".join(
        f'<tr><th scope="row">{_breakable(name)}</th>{"".join(tag("td", c) for c in row)}</tr>'
        for name, *row in section.table.itertuples(name=None)
    )
    return (
        f'<div class="scrolls" tabindex="0"><table><thead><tr><td></td>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>{tag('p', section.note) if section.note else ''}"
    )


def picture(png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="{_text(caption)}" src="{source}">'
    return f"<figure>{tag('figcaption', caption)}{image}</figure>"


def _style(name: str) -> str:
    return resources.files(__package__).joinpath(f"{name}.css").read_text(encoding="utf-8")


def document(title: str, style: str, body: str) -> str:
    """A page that may run no script and load nothing."""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
{tag("title", title)}
<style>{style}</style>
</head>
<body>
{body}
</body>
</html>
"""


def page(title: str, parts: dict[str, list[str]], footer: str) -> str:
    """`parts` has each heading's finished HTML."""
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in parts)
    sections = "\n".join(
        "\n".join([f'<section id="{name.lower()}">', tag("h2", name), *pieces, "</section>"])
        for name, pieces in parts.items()
    )
    main = f'<main class="quantilezoo">{sections}</main>'
    body = "\n".join([tag("h1", title), f"<nav>{links}</nav>", main, tag("footer", footer)])
    return document(title, _style("page") + _style("results"), body)


def in_notebook(pieces: list[str]) -> str:
    """Wrap a cell's HTML. The `_ignore` classes stop MathJax from typesetting a label's dollars."""
    return f'<div class="quantilezoo tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'


def for_notebook(title: str, rest: list[str]) -> str:
    pieces = [tag("p", title, "model"), *rest]
    return f"<style>{_style('results')}</style>{in_notebook(pieces)}"


def taken_apart(description: str) -> tuple[str, dict[str, str]]:
    """A printed model's title, and its lines of a key and a value parted by two spaces or more."""
    title, *details = re.split(r"\n(  [a-z]\S*(?: \S+)*  +)", description)
    return re.sub(r"\s*\n\s*", " ", title), dict(zip(details[::2], details[1::2], strict=True))


def model_as_html(description: str) -> str:
    title, details = taken_apart(description)
    return for_notebook(title, [definitions(details)])
