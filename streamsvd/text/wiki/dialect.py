"""Rewrite what is special to some wikis and templates into wikitext that both parsers read."""

import re

# What a wiki calls a file or a category, beside the name in its header.
ALIASES = {
    "ar": "صورة", "bg": "картинка", "ca": "imatge", "cs": "obrázok", "da": "billede", "de": "bild",
    "el": "εικόνα", "es": "imagen", "fa": "تصویر", "fi": "kuva", "he": "תמונה", "hu": "kép",
    "id": "gambar", "it": "immagine", "ja": "画像", "ko": "그림", "nl": "afbeelding", "no": "bilde",
    "pl": "grafika", "pt": "imagem arquivo", "ro": "imagine", "ru": "изображение",
    "sr": "слика slika", "sv": "bild", "tr": "resim", "uk": "зображення изображение категория",
    "vi": "hình ảnh", "zh": "文件 檔案 档案 图像 圖像 图片 圖片 分类 分類",
}  # fmt: skip

_REDIRECTS = """redirect weiterleitung redirection redirección redireccion redirecionamento rinvia
    rinvio rimando doorverwijzing patrz przekieruj tam omdirigering ohjaus uudelleenohjaus
    přesměruj átirányítás yönlendirme yönlendir redirecteaza redirecciona ανακατευθυνση
    перенаправление перенапр перенаправлення перанакіраваньне виж пренасочване преусмери تحويل
    تغییرمسیر تغییر_مسیر הפניה 重定向 重新導向 転送 リダイレクト 넘겨주기 đổi alih
    เปลี่ยนทาง अनुप्रेषित"""
REDIRECT = re.compile(rf"\s*[#＃](?:{'|'.join(_REDIRECTS.split())})\s*:?\s*\[\[", re.IGNORECASE)

# Templates that only wrap text, and which of their unnamed arguments it is. -1 is the last.
_WRAPPERS = {
    **dict.fromkeys(b"nowrap nobr nobold noitalic small smaller big larger center em".split(), 0),
    **dict.fromkeys(b"strong var smallcaps sc abbr tooltip nihongo ill".split(), 0),
    **dict.fromkeys(b"lang transl transliteration color colour resize".split(), -1),
}
_ARGUMENT = rb"(?:[^][{}|]++|\[\[[^][]*+\]\]|\[[^][]*+\]|\{\{[^{}]*+\}\})*+"
_WRAPPED = re.compile(
    rb"\{\{ *(?i:(%b|lang-[a-z-]{2,12})) *((?:\|%b)++)\}\}" % (b"|".join(_WRAPPERS), _ARGUMENT)
)
_ARGUMENTS = re.compile(rb"\|(?:\s*([\w -]+?)\s*=)?(%b)" % _ARGUMENT)
WRAPPER_DEPTH = 3

_FILE_LINK = re.compile(
    rb"\[\[[^][|:\n]{1,40}:"
    rb"(?=[^][|\n]{1,300}\.(?i:jpe?g|png|svg|gif|tiff?|webp|og[gva]|webm) *[]|])"
)
_MAGIC_WORD = re.compile(rb"__[A-Z\x80-\xff][A-Z_\x80-\xff]{1,90}?__")
_VARIANT_LANGUAGES = ("zh", "gan", "wuu", "sr", "sh", "kk", "ku", "uz", "tg", "crh", "iu", "shi")
_VARIANTS = re.compile(rb"-\{(?:([-A-Z; ]*)\|)?([^{}]*)\}-")
_VARIANT = re.compile(rb"(?:^|;)\s*(?:[^;:]*=>)?[a-z]{2,3}(?:-[a-zA-Z]+)?\s*:([^;]*)")


def plain_wikitext(text: bytes, language: str) -> bytes:
    for _ in range(WRAPPER_DEPTH if ord("{") in text else 0):
        text, unwrapped = _WRAPPED.subn(_unwrapped, text)
        if not unwrapped:
            break
    if language not in ("", "en"):  # Names that no list has are told by their form.
        text = _MAGIC_WORD.sub(b" ", _FILE_LINK.sub(b"[[File:", text))
    if language in _VARIANT_LANGUAGES:
        text = _VARIANTS.sub(_first_variant, text)
    return text


def _unwrapped(template: re.Match[bytes]) -> bytes:
    texts = [text for name, text in _ARGUMENTS.findall(template[2]) if not name or name.isdigit()]
    return texts[_WRAPPERS.get(template[1].lower(), 0)] if texts else b" "


def _first_variant(markup: re.Match[bytes]) -> bytes:
    flags, body = markup[1] or b"", markup[2]
    if set(flags) & set(b"HT-"):  # It only sets a rule.
        return b""
    variant = None if b"R" in flags else _VARIANT.match(body)
    return variant[1] if variant else body
