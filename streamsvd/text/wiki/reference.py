"""The reference wikitext parser: the same rules as the scanner, on mwparserfromhell's tree."""

import re
from collections.abc import Iterator

import mwparserfromhell
from mwparserfromhell import nodes
from mwparserfromhell.wikicode import Wikicode

from streamsvd.text.wiki import rules
from streamsvd.text.wiki.rules import JOINER


def _any_of(*names: str) -> str:
    return f"(?:{'|'.join(names)})"


_TAG_REST = r"(?:[\s/][^<>]*)?>"
_OPAQUE_TAGS = (*rules.HIDDEN_TAGS, *rules.LITERAL_TAGS)
_OPAQUE = re.compile(
    rf"<!--.*?-->|<(?P<name>{_any_of(*_OPAQUE_TAGS)})"
    rf"(?:(?:\s[^<>]*)?/>|{_TAG_REST}(?P<content>.*?)</(?P=name)\s*>)",
    re.IGNORECASE | re.DOTALL,
)
_DEFUSE = str.maketrans(dict.fromkeys("<>{}[]|'_!", " "))
_HTML_TAG = re.compile(
    rf"</?(?P<joining>{_any_of(*rules.JOINING_TAGS)}){_TAG_REST}"
    rf"|</?{_any_of(*rules.SPLITTING_TAGS)}{_TAG_REST}|</{_any_of(*_OPAQUE_TAGS)}{_TAG_REST}",
    re.IGNORECASE,
)
_INDENTED_TABLE = re.compile(r"^[: \t]+(?=\{\|)", re.MULTILINE)
_ATTRIBUTES = re.compile(
    rf"""(^[ \t]*(?:\{{\||[|!][-+]?)|\|\||!!)(?:[ \t]*{_any_of(*rules.ATTRIBUTES)}[ \t]*=[ \t]*"""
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
    """The visible text. Unclosed markup can make this very slow: see `bounded`."""
    # MediaWiki settles comments and extension tags before all else, and lets HTML tags go
    # unbalanced. mwparserfromhell does neither, and gives up on whatever encloses a broken one.
    text = _OPAQUE.sub(_opaque_text, wikitext)
    text = _HTML_TAG.sub(lambda tag: JOINER if tag["joining"] else " ", text)
    text = _ATTRIBUTES.sub(r"\1 ", _INDENTED_TABLE.sub("", text))
    tree = mwparserfromhell.parse(text, skip_style_tags=True)
    text = _URL_OR_MAGIC_WORD.sub(" ", "".join(_visible(tree, prefixes)))
    return _ENTITY.sub(_entity_text, _BOLD_OR_ITALIC.sub("", text)).replace(JOINER, "")


def _opaque_text(match: re.Match[str]) -> str:
    if match["name"] is None:
        return ""
    if match["name"].lower() in rules.LITERAL_TAGS:
        return (match["content"] or "").translate(_DEFUSE) + JOINER
    return " "


def _entity_text(match: re.Match[str]) -> str:
    decimal, hexadecimal, name = match.groups()
    if name:
        return rules.ENTITIES.get(name, match[0])
    point = int(decimal) if decimal else int(hexadecimal, 16)
    if not (0 < point < 0xD800 or 0xE000 <= point <= 0x10FFFF):
        return match[0]
    return chr(max(point, ord(" ")))


def _visible(code: Wikicode | None, prefixes: frozenset[str]) -> Iterator[str]:
    for node in code.nodes if code is not None else ():
        if isinstance(node, nodes.Template | nodes.Argument):
            yield " "
        elif isinstance(node, nodes.Wikilink):
            yield from _link(node, prefixes)
        elif isinstance(node, nodes.ExternalLink):
            yield from ("[" * node.brackets, *_visible(node.url, prefixes))
            if node.brackets:
                yield from (" ", *_visible(node.title, prefixes), "]")
        elif isinstance(node, nodes.Heading):
            yield from (" ", *_visible(node.title, prefixes), " ")
        elif isinstance(node, nodes.Tag):
            yield from _tag(node, prefixes)
        else:
            yield str(node)


def _link(link: nodes.Wikilink, prefixes: frozenset[str]) -> Iterator[str]:
    prefix, colon, _ = str(link.title).partition(":")
    if colon and prefix.strip().replace("_", " ").lower() in prefixes:
        yield " "
    else:
        yield from (JOINER, *_visible(link.text or link.title, prefixes), JOINER)


def _tag(tag: nodes.Tag, prefixes: frozenset[str]) -> Iterator[str]:
    """Lists and tables arrive as tags. Any other is one that MediaWiki shows as it was typed."""
    if not tag.wiki_markup:
        yield f"<{tag.tag} "
        yield from _visible(mwparserfromhell.parse("".join(map(str, tag.attributes))), prefixes)
    yield from (" ", *_visible(tag.contents, prefixes), " ")
    if not tag.wiki_markup and not tag.self_closing:
        yield f"</{tag.closing_tag}>"
