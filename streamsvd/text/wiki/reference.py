"""The reference wikitext parser, which walks the parse tree of mwparserfromhell.

It follows the same rules as the compiled `scanner`, and is much slower but easier to check.
"""

import re
from collections.abc import Iterator

import mwparserfromhell
from mwparserfromhell import nodes
from mwparserfromhell.wikicode import Wikicode

from streamsvd.text.wiki import rules
from streamsvd.text.wiki.rules import JOINER


def _any_of(*names: str) -> str:
    """Return a regular expression that matches any one of the names."""
    return f"(?:{'|'.join(names)})"


_TAG_REST = r"(?:[\s/][^<>]*)?>"  # what follows a tag's name: any attributes, and ">"

# The content of a comment or an opaque tag is not parsed as wikitext.
_OPAQUE_TAGS = (*rules.HIDDEN_TAGS, *rules.LITERAL_TAGS)
_COMMENT_OR_OPAQUE_TAG = re.compile(
    rf"<!--.*?-->|<(?P<name>{_any_of(*_OPAQUE_TAGS)})"
    rf"(?:(?:\s[^<>]*)?/>|{_TAG_REST}(?P<content>.*?)</(?P=name)\s*>)",
    re.IGNORECASE | re.DOTALL,
)
_MARKUP_TO_SPACES = str.maketrans(dict.fromkeys("<>{}[]|'_!", " "))
_HTML_TAG = re.compile(
    rf"</?(?P<joining>{_any_of(*rules.JOINING_TAGS)}){_TAG_REST}"
    rf"|</?{_any_of(*rules.SPLITTING_TAGS)}{_TAG_REST}|</{_any_of(*_OPAQUE_TAGS)}{_TAG_REST}",
    re.IGNORECASE,
)
_INDENTED_TABLE = re.compile(r"^[: \t]+(?=\{\|)", re.MULTILINE)
# Known attributes at the start of a table, a row or a cell. The group is the marker before them.
_TABLE_ATTRIBUTES = re.compile(
    r"(^[ \t]*(?:\{\||[|!][-+]?)|\|\||!!)"
    rf"(?:[ \t]*{_any_of(*rules.TABLE_ATTRIBUTES)}[ \t]*=[ \t]*"
    r"""(?:"[^"\n{}]*"|[^\s|{}\[\]]+))+""",
    re.IGNORECASE | re.MULTILINE,
)
_URL_OR_MAGIC_WORD = re.compile(
    rf"(?:(?<![a-z])(?:{_any_of(*rules.URL_SCHEMES)}://|mailto:)|\[//)"
    r"""(?:(?!'')[^\x00- \[\]<>"|])*"""
    rf"|__{_any_of(*rules.MAGIC_WORDS)}__",
    re.IGNORECASE | re.ASCII,
)
_BOLD_OR_ITALIC = re.compile(r"(?<!')(?:'{2,3}|'{5})(?!')")
_ENTITY = re.compile(r"&(?:#0*([0-9]{1,7})|#[xX]0*([0-9a-fA-F]{1,6})|([a-zA-Z0-9]+));")


def plain_text(wikitext: str, prefixes: frozenset[str]) -> str:
    """Return the visible text of a page. Links with one of `prefixes` are dropped.

    Unclosed markup can make this very slow, so a build calls it through the `bounded` module.
    """
    # MediaWiki resolves comments and extension tags first, and allows unbalanced HTML tags.
    # mwparserfromhell does neither, and fails to parse any markup that encloses a broken tag.
    text = _COMMENT_OR_OPAQUE_TAG.sub(_opaque_text, wikitext)
    text = _HTML_TAG.sub(lambda tag: JOINER if tag["joining"] else " ", text)
    text = _INDENTED_TABLE.sub("", text)
    text = _TABLE_ATTRIBUTES.sub(r"\1 ", text)

    tree = mwparserfromhell.parse(text, skip_style_tags=True)
    text = "".join(_visible_text(tree, prefixes))

    text = _URL_OR_MAGIC_WORD.sub(" ", text)
    text = _BOLD_OR_ITALIC.sub("", text)
    text = _ENTITY.sub(_entity_text, text)
    return text.replace(JOINER, "")


def _opaque_text(match: re.Match[str]) -> str:
    """Return the replacement for a comment, a literal tag or a hidden tag."""
    if match["name"] is None:  # A comment does not split a word.
        return ""
    if match["name"].lower() in rules.LITERAL_TAGS:
        return (match["content"] or "").translate(_MARKUP_TO_SPACES) + JOINER
    return " "


def _entity_text(match: re.Match[str]) -> str:
    """Return the character for an HTML entity, or the entity itself if it is not valid."""
    decimal, hexadecimal, name = match.groups()
    if name:
        return rules.ENTITIES.get(name, match[0])
    code_point = int(decimal) if decimal else int(hexadecimal, 16)
    is_surrogate = 0xD800 <= code_point < 0xE000
    if is_surrogate or not 0 < code_point <= 0x10FFFF:
        return match[0]
    return chr(max(code_point, ord(" ")))  # A control character becomes a space.


def _visible_text(code: Wikicode | None, prefixes: frozenset[str]) -> Iterator[str]:
    """Yield the fragments of text that a parse tree shows, in order."""
    if code is None:
        return
    for node in code.nodes:
        if isinstance(node, nodes.Template | nodes.Argument):
            yield " "
        elif isinstance(node, nodes.Wikilink):
            yield from _link_text(node, prefixes)
        elif isinstance(node, nodes.ExternalLink):
            # The link is written out as typed, and `plain_text` then removes its URL.
            url = _visible_text(node.url, prefixes)
            if node.brackets:
                yield from ("[", *url, " ", *_visible_text(node.title, prefixes), "]")
            else:
                yield from url
        elif isinstance(node, nodes.Heading):
            yield from (" ", *_visible_text(node.title, prefixes), " ")
        elif isinstance(node, nodes.Tag):
            yield from _tag_text(node, prefixes)
        else:
            yield str(node)


def _link_text(link: nodes.Wikilink, prefixes: frozenset[str]) -> Iterator[str]:
    """Yield an internal link's label, or its target if it has none. A hidden link gives a space."""
    prefix, colon, _ = str(link.title).partition(":")
    if colon and prefix.strip().replace("_", " ").lower() in prefixes:
        yield " "
    else:
        yield from (JOINER, *_visible_text(link.text or link.title, prefixes), JOINER)


def _tag_text(tag: nodes.Tag, prefixes: frozenset[str]) -> Iterator[str]:
    """Yield the text of a tag node.

    mwparserfromhell represents lists and tables as tags, and only their content is shown. Any other
    tag that is left is unknown to MediaWiki, which shows it as it was typed.
    """
    if not tag.wiki_markup:
        attributes = "".join(map(str, tag.attributes))
        yield f"<{tag.tag} "
        yield from _visible_text(mwparserfromhell.parse(attributes), prefixes)
    yield from (" ", *_visible_text(tag.contents, prefixes), " ")
    if not tag.wiki_markup and not tag.self_closing:
        yield f"</{tag.closing_tag}>"
