"""Handle the markup that is specific to a language or a template, before either parser runs.

This covers localised namespace names, redirects and magic words, templates that only wrap text,
and the -{...}- markup for script variants.
"""

import re

# By language: other names for the file and category namespaces, which a dump's header omits.
NAMESPACE_ALIASES = {
    "ar": "صورة", "bg": "картинка", "ca": "imatge", "cs": "obrázok", "da": "billede", "de": "bild",
    "el": "εικόνα", "es": "imagen", "fa": "تصویر", "fi": "kuva", "he": "תמונה", "hu": "kép",
    "id": "gambar", "it": "immagine", "ja": "画像", "ko": "그림", "nl": "afbeelding", "no": "bilde",
    "pl": "grafika", "pt": "imagem arquivo", "ro": "imagine", "ru": "изображение",
    "sr": "слика slika", "sv": "bild", "tr": "resim", "uk": "зображення изображение категория",
    "vi": "hình ảnh", "zh": "文件 檔案 档案 图像 圖像 图片 圖片 分类 分類",
}  # fmt: skip

# The keyword of a redirect, in many languages.
_REDIRECT_WORDS = """redirect weiterleitung redirection redirección redireccion redirecionamento
    rinvia rinvio rimando doorverwijzing patrz przekieruj tam omdirigering ohjaus uudelleenohjaus
    přesměruj átirányítás yönlendirme yönlendir redirecteaza redirecciona ανακατευθυνση
    перенаправление перенапр перенаправлення перанакіраваньне виж пренасочване преусмери تحويل
    تغییرمسیر تغییر_مسیر הפניה 重定向 重新導向 転送 リダイレクト 넘겨주기 đổi alih
    เปลี่ยนทาง अनुप्रेषित"""
LOCALISED_REDIRECT = re.compile(
    rf"\s*[#＃](?:{'|'.join(_REDIRECT_WORDS.split())})\s*:?\s*\[\[", re.IGNORECASE
)

# Templates that only wrap text, each with the index of that text among its positional arguments.
# The index -1 means the last.
_WRAPPER_TEXT_INDEX = {
    **dict.fromkeys(b"nowrap nobr nobold noitalic small smaller big larger center em".split(), 0),
    **dict.fromkeys(b"strong var smallcaps sc abbr tooltip nihongo ill".split(), 0),
    **dict.fromkeys(b"lang transl transliteration color colour resize".split(), -1),
}
# A template's argument, which may contain links and one level of nested templates.
_ARGUMENT = rb"(?:[^][{}|]++|\[\[[^][]*+\]\]|\[[^][]*+\]|\{\{[^{}]*+\}\})*+"
# The groups are the template's name, and all its arguments.
_WRAPPER_TEMPLATE = re.compile(
    rb"\{\{ *(?i:(%b|lang-[a-z-]{2,12})) *((?:\|%b)++)\}\}"
    % (b"|".join(_WRAPPER_TEXT_INDEX), _ARGUMENT)
)
# The groups are an argument's name, if it has one, and its value.
_NAME_AND_VALUE = re.compile(rb"\|(?:\s*([\w -]+?)\s*=)?(%b)" % _ARGUMENT)
MAX_WRAPPER_DEPTH = 3  # levels of nested wrappers that are unwrapped, at one pass each

# The "[[Prefix:" of a link whose target has the extension of an image, a sound or a video.
_FILE_LINK = re.compile(
    rb"\[\[[^][|:\n]{1,40}:"
    rb"(?=[^][|\n]{1,300}\.(?i:jpe?g|png|svg|gif|tiff?|webp|og[gva]|webm) *[]|])"
)
_MAGIC_WORD = re.compile(rb"__[A-Z\x80-\xff][A-Z_\x80-\xff]{1,90}?__")

# These wikis convert between scripts, and use markup such as -{flags|zh-cn:A; zh-tw:B}-.
_VARIANT_LANGUAGES = ("zh", "gan", "wuu", "sr", "sh", "kk", "ku", "uz", "tg", "crh", "iu", "shi")
_VARIANT_MARKUP = re.compile(rb"-\{(?:([-A-Z; ]*)\|)?([^{}]*)\}-")
_VARIANT = re.compile(rb"(?:^|;)\s*(?:[^;:]*=>)?[a-z]{2,3}(?:-[a-zA-Z]+)?\s*:([^;]*)")


def simplify_wikitext(text: bytes, language: str) -> bytes:
    """Rewrite wrapper templates and language-specific markup as wikitext that both parsers read."""
    if ord("{") in text:
        for _ in range(MAX_WRAPPER_DEPTH):
            text, replacements = _WRAPPER_TEMPLATE.subn(_wrapped_text, text)
            if replacements == 0:
                break
    if language not in ("", "en"):
        # Localised names may be missing from the lists, so also recognise these by their shape.
        text = _FILE_LINK.sub(b"[[File:", text)
        text = _MAGIC_WORD.sub(b" ", text)
    if language in _VARIANT_LANGUAGES:
        text = _VARIANT_MARKUP.sub(_first_variant, text)
    return text


def _wrapped_text(template: re.Match[bytes]) -> bytes:
    """Return the text that a wrapper template shows, or a space if it has none."""
    arguments = _NAME_AND_VALUE.findall(template[2])
    positional = [value for name, value in arguments if not name or name.isdigit()]
    if not positional:
        return b" "
    return positional[_WRAPPER_TEXT_INDEX.get(template[1].lower(), 0)]


def _first_variant(markup: re.Match[bytes]) -> bytes:
    """Return the text of -{...}- markup: its first variant, or its body if it has no variants."""
    flags = markup[1] or b""
    body = markup[2]
    if set(flags) & set(b"HT-"):  # These flags only change a conversion rule, and show no text.
        return b""
    if b"R" in flags:  # The body is raw text.
        return body
    variant = _VARIANT.match(body)
    return variant[1] if variant else body
