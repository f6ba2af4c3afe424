"""A hook for MkDocs: angle brackets are text, as in the inner product <W, X>, and never HTML."""

from markdown import Extension, Markdown
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority


class NoInlineHtml(Extension):
    """Leaves to the page as written what Markdown would take for a tag."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.inlinePatterns.deregister("html", strict=False)


@event_priority(100)  # before mkdocstrings copies the list for the docstrings
def on_config(config: MkDocsConfig) -> None:
    """Add the extension."""
    config.markdown_extensions.append(NoInlineHtml())
