"""The page's HTML. Every piece of text passes through `_text`."""

import base64
import html
from importlib import resources

from quantilezoo._visible import visible
from quantilezoo.results._sections import Section

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(value: object) -> str:
    return html.escape(visible(value))


def tag(name: str, text: object, kind: str = "") -> str:
    attributes = f' class="{kind}"' if kind else ""
    return f"<{name}{attributes}>{_text(text)}</{name}>"


def definitions(details: dict[str, str]) -> str:
    items = (tag("dt", key.strip()) + tag("dd", value) for key, value in details.items())
    return f"<dl>{''.join(items)}</dl>"


def table(section: Section) -> str:
    names = (name.replace("robust_", "robust ") for name in section.table)  # so that they wrap
    head = "".join(f'<th scope="col">{_text(name)}</th>' for name in names)
    body = "\n".join(
        f'<tr><th scope="row">{_text(name)}</th>{"".join(tag("td", cell) for cell in row)}</tr>'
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


def page(title: str, parts: dict[str, list[str]], footer: str) -> str:
    """`parts` has each heading's finished HTML."""
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in parts)
    body = "\n".join(
        "\n".join([f'<section id="{name.lower()}">', tag("h2", name), *pieces, "</section>"])
        for name, pieces in parts.items()
    )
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
{tag("h1", title)}
<nav>{links}</nav>
<main>{body}</main>
{tag("footer", footer)}
</body>
</html>
"""
