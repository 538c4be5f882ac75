"""A MkDocs hook: it ends the API page with each public name."""

import petmr_plugins


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "api.md":
        return markdown
    names = sorted(petmr_plugins.__all__, key=str.lower)
    return markdown + "".join(f"\n::: petmr_plugins.{name}\n" for name in names)
