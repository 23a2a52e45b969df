"""The names of the tags, magic words, URL schemes and link prefixes that both parsers recognise.

Matching is case-insensitive, except for `ENTITIES`.
"""

from collections.abc import Mapping
from html.entities import html5

from streamsvd.text.wiki.dialect import NAMESPACE_ALIASES


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Tags that are dropped together with their content.
HIDDEN_TAGS = _names("""
    categorytree ce charinsert chem gallery graph hiero imagemap includeonly indicator inputbox
    mapframe maplink math ref references score source syntaxhighlight templatedata timeline pre
""")

# Tags whose content is literal text, even where it looks like markup.
LITERAL_TAGS = ("nowiki",)

# Tags that are dropped while their content is kept. A joining tag can occur inside a word, as in
# <b>sun</b>rise, and a splitting tag separates words.
JOINING_TAGS = _names("""
    abbr b bdi big cite code del dfn em font i ins kbd mark noinclude onlyinclude s samp small span
    strike strong tt u var wbr
""")
SPLITTING_TAGS = _names("""
    bdo blockquote br caption center data dd div dl dt h1 h2 h3 h4 h5 h6 hr li ol p poem q rb rp rt
    rtc ruby section sub sup table tbody td templatestyles tfoot th thead time tr ul
""")

# Behaviour switches such as __NOTOC__, which are dropped.
MAGIC_WORDS = _names("""
    archivedtalk disambig end expectunusedcategory expectunusedtemplate forcetoc hiddencat index
    newsectionlink nocc nocontentconvert noeditsection nogallery noglobal noindex nonewsectionlink
    notalk notc notitleconvert notoc start staticredirect toc
""")

# A table line or cell that begins with one of these names and "=" has attributes. Knowing the names
# finds attributes even where a template replaces the table's start or end, or the cell's text.
TABLE_ATTRIBUTES = _names("""
    align bgcolor border cellpadding cellspacing class colspan height rowspan scope style valign
    width
""")

# The URL schemes that are followed by "://". A URL can also begin with "mailto:" or "[//".
URL_SCHEMES = _names("""
    ftp ftps git gopher http https irc ircs mms nntp redis sftp ssh svn telnet worldwind
""")

# The codes of Wikipedia's editions, past and present. A link with one as its prefix is an
# interlanguage link, which is not shown in the text.
LANGUAGE_CODES = _names("""
    aa ab ace ady af ak als alt am ami an ang ann anp ar arc ary arz as ast atj av avk awa ay az azb
    ba ban bar bat-smg bbc bcl bdr be be-tarask be-x-old bew bg bh bi bjn blk bm bn bo bpy br bs btm
    bug bxr ca cbk-zam cdo ce ceb ch cho chr chy ckb co cr crh cs csb cu cv cy da dag de dga din diq
    dk dsb dtp dty dv dz ee el eml en eo es et eu ext fa fat ff fi fiu-vro fj fo fon fr frp frr fur
    fy ga gag gan gcr gd gl glk gn gom gor got gpe gsw gu guc gur guw gv ha hak haw he hi hif ho hr
    hsb ht hu hy hyw hz ia iba id ie ig igl ii ik ilo inh io is it iu ja jam jbo jv ka kaa kab kbd
    kbp kcg kg kge ki kj kk kl km kn knc ko koi kr krc ks ksh ku kus kv kw ky la lad lb lbe lez lfn
    lg li lij lld lmo ln lo lrc lt ltg lv lzh mad mai map-bms mdf mg mh mhr mi min minnan mk ml mn
    mni mnw mo mos mr mrj ms mt mus mwl my myv mzn na nah nan nap nb nds nds-nl ne new ng nia nl nn
    no nov nqo nr nrm nso nup nv ny oc olo om or os pa pag pam pap pcd pcm pdc pfl pi pih pl pms pnb
    pnt ps pt pwn qu rki rm rmy rn ro roa-rup roa-tara rsk ru rue rup rw sa sah sat sc scn sco sd se
    sg sgs sh shi shn si simple sk skr sl sm smn sn so sq sr srn ss st stq su sv sw syl szl szy ta
    tay tcy tdd te tet tg th ti tig tk tl tlh tly tn to tok tokipona tpi tr trv ts tt tum tw ty tyv
    udm ug uk ur uz ve vec vep vi vls vo vro wa war wo wuu xal xh xmf yi yo yue za zea zgh zh
    zh-classical zh-cn zh-min-nan zh-tw zh-yue zu
""")

FILE_NAMESPACE = 6
CATEGORY_NAMESPACE = 14

# The English names of namespaces, which work on every wiki, and their numbers.
CANONICAL_NAMESPACES = {
    "talk": 1,
    "user": 2,
    "user talk": 3,
    "project": 4,
    "project talk": 5,
    "file": FILE_NAMESPACE,
    "image": FILE_NAMESPACE,
    "file talk": 7,
    "image talk": 7,
    "mediawiki": 8,
    "mediawiki talk": 9,
    "template": 10,
    "template talk": 11,
    "help": 12,
    "help talk": 13,
    "category": CATEGORY_NAMESPACE,
    "category talk": 15,
}

# The named HTML entities that stand for one character. These names are case-sensitive.
ENTITIES = {name[:-1]: text for name, text in html5.items() if name[-1] == ";" and len(text) == 1}

# A placeholder for removed markup that must not split a word. It is deleted in the last step. XML
# does not allow this character, so it cannot occur in a dump.
JOINER = "\x01"


def hidden_prefixes(namespaces: Mapping[str, int], language: str = "") -> frozenset[str]:
    """Return the lower-case prefixes of links that show no text: files, categories and languages.

    `namespaces` maps the wiki's own namespace names to their numbers.
    """
    prefixes = [*LANGUAGE_CODES, *NAMESPACE_ALIASES.get(language, "").split()]
    for name, number in {**CANONICAL_NAMESPACES, **namespaces}.items():
        if number in (FILE_NAMESPACE, CATEGORY_NAMESPACE):
            prefixes.append(name)
    return frozenset(prefixes)
